// A document that stands in both regions, such as one user of two tenants. Its owners are each
// side's own business. Its content is common, so a change on one side is carried over, and a
// change on both stops the move.
import { hash } from 'node:crypto';
import { documentValue, getPath, setPath } from '../../bson/edit.js';
import { withSortedFields } from '../../bson/identity.js';
import { joined, ownEntriesOf } from '../ownership/membership.js';
import type { Scope } from '../ownership/scope.js';

/** A hash of all but the document's owners. */
export function contentOf(scope: Scope, document: Buffer): string {
  let content = scope.without(scope.alone(document));
  for (const { path } of scope.fields) content = setPath(content, path, null);
  return hash('sha256', withSortedFields(documentValue(content)).bytes);
}

export function hasSameEntries(scope: Scope, stored: Buffer, wanted: Buffer): boolean {
  return scope.includes(stored) && ownEntriesOf(scope, stored).equals(ownEntriesOf(scope, wanted));
}

export function withEntriesOf(scope: Scope, stored: Buffer, wanted: Buffer): Buffer {
  return joined(scope, scope.without(stored), wanted);
}

/** `stored`'s owners on `content`'s content. */
export function withContentOf(scope: Scope, stored: Buffer, content: Buffer): Buffer {
  return scope.fields.reduce(
    (result, { path }) => setPath(result, path, getPath(stored, path) ?? null),
    content,
  );
}
