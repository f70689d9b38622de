// A document that stands in both regions, such as one user of two tenants. Its owners are each
// region's own business, and the rest is its content, which is common.
import { hash } from 'node:crypto';
import {
  documentValue,
  EMPTY_DOCUMENT,
  fieldsOf,
  getField,
  getPath,
  setPath,
} from '../../bson/edit.js';
import { withSortedFields } from '../../bson/identity.js';
import { BsonType } from '../../bson/walker.js';
import { looksGenerated } from '../ids/generated.js';
import { joined, listOnPath, ownEntriesOf } from '../ownership/membership.js';
import type { Scope } from '../ownership/scope.js';

/** A hash of all but the document's owners. */
export function contentOf(scope: Scope, document: Buffer): string {
  return hash('sha256', withoutOwners(scope, document));
}

/** Where the contents differ. A field name that may be data, such as a key of a map, is not given. */
export function differingPaths(scope: Scope, one: Buffer, other: Buffer): string[] {
  return pathsBetween(withoutOwners(scope, one), withoutOwners(scope, other));
}

export function hasSameEntries(scope: Scope, stored: Buffer, wanted: Buffer): boolean {
  return (
    scope.includes(stored) === scope.includes(wanted) &&
    ownEntriesOf(scope, stored).equals(ownEntriesOf(scope, wanted))
  );
}

/** A document that another lists may have no entries. */
export function withEntriesOf(scope: Scope, stored: Buffer, wanted: Buffer): Buffer {
  if (hasSameEntries(scope, stored, wanted)) return stored;
  const detached = scope.without(stored);
  return scope.includes(wanted) ? joined(scope, detached, wanted) : detached;
}

/** `stored`'s owners on `content`'s content. */
export function withContentOf(scope: Scope, stored: Buffer, content: Buffer): Buffer {
  return scope.fields.reduce((result, { path }) => {
    const at = listOnPath(stored, path) ?? listOnPath(content, path) ?? path;
    return setPath(result, at, getPath(stored, at) ?? null);
  }, content);
}

/** Rows such as `tenants: [{tenant, roles}]` go whole, and so does a subdocument that held no more. */
function withoutOwners(scope: Scope, document: Buffer): Buffer {
  let content = document;
  for (const { path } of scope.fields) {
    const steps = (listOnPath(content, path) ?? path).split('.');
    do {
      content = setPath(content, steps.join('.'), null);
      steps.pop();
    } while (steps.length > 0 && getPath(content, steps.join('.'))?.bytes.equals(EMPTY_DOCUMENT));
  }
  return withSortedFields(documentValue(content)).bytes;
}

function pathsBetween(one: Buffer, other: Buffer): string[] {
  const keys = new Set([...fieldsOf(one), ...fieldsOf(other)].map(([key]) => key));
  const paths = [...keys].flatMap((key) => {
    const [a, b] = [getField(one, key), getField(other, key)];
    if (a && b && a.type === b.type && a.bytes.equals(b.bytes)) return [];
    if (!/^[A-Za-z_][\w-]*$/.test(key) || looksGenerated(key)) return '*';
    if (a?.type !== BsonType.document || b?.type !== BsonType.document) return key;
    return pathsBetween(a.bytes, b.bytes).map((inner) => `${key}.${inner}`);
  });
  return [...new Set(paths)].sort();
}
