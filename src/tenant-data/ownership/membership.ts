// Adding a tenant to a document that exists already: a reused user, or a shared document that
// is restored. The document loses nothing.
import {
  arrayValue,
  buildDocument,
  documentValue,
  EMPTY_DOCUMENT,
  getField,
  getPath,
  itemsOf,
  setField,
  setPath,
} from '../../bson/edit.js';
import { equalityKey, idOf, valuesAt } from '../../bson/identity.js';
import { BsonType, type RawValue } from '../../bson/walker.js';
import { Refusal } from '../../errors.js';
import { recognise } from '../ids/id-forms.js';
import type { Scope } from './scope.js';

/** What a reused user gains: the tenant in its array, and `user`'s entries in its maps. */
export function membershipOf(scope: Scope, id: RawValue, user: Buffer): Buffer {
  let membership = buildDocument([['_id', id]]);
  for (const { path, shape } of scope.fields) {
    if (shape === 'array' && namesTenantAt(scope, user, path)) {
      membership = setPath(membership, path, arrayValue([scope.key]));
    }
    const entry = shape === 'map' && getPath(user, `${path}.${scope.code}`);
    if (entry) membership = setPath(membership, `${path}.${scope.code}`, entry);
  }
  const hasArray = scope.fields.some(
    ({ path, shape }) => shape === 'array' && namesTenantAt(scope, membership, path),
  );
  const array = scope.fields.find(({ shape }) => shape === 'array');
  return hasArray || !array ? membership : withKeyIn(scope, membership, array.path);
}

/** `current` with the entries by which `entries` names the tenant. */
export function joined(scope: Scope, current: Buffer, entries: Buffer): Buffer {
  let result = current;
  for (const { path, shape } of scope.fields) {
    result = withItemsOf(scope, result, entries, path);
    if (!isSettable(result, shape === 'map' ? `${path}.${scope.code}` : path)) continue;
    if (shape === 'map') {
      const entry = getPath(entries, `${path}.${scope.code}`);
      if (entry) result = setPath(result, `${path}.${scope.code}`, entry);
    } else if (namesTenantAt(scope, entries, path)) {
      const isList = shape === 'array' || getPath(result, path)?.type === BsonType.array;
      if (isList) result = withKeyIn(scope, result, path);
      else if (isBlank(getPath(result, path))) result = setPath(result, path, scope.key);
    }
  }
  if (scope.includes(result)) return result;

  const array = scope.fields.find(
    ({ path, shape }) => shape === 'array' && isSettable(result, path),
  );
  if (array) return withKeyIn(scope, result, array.path);
  throw new Refusal(
    'cannot_share_document',
    'An existing document must gain this tenant, but has no scope field that can hold a second ' +
      'owner. Add an array field to the profile\'s "scope".',
  );
}

/** An unowned document made the tenant's, by the first scope field. */
export function stamped(scope: Scope, document: Buffer): Buffer {
  const { path, shape } = scope.fields[0]!;
  if (shape === 'map')
    return setPath(document, `${path}.${scope.code}`, documentValue(EMPTY_DOCUMENT));
  return setPath(document, path, shape === 'array' ? arrayValue([scope.key]) : scope.key);
}

/** The tenant's entries in the document's maps, which are all that it holds there of its own. */
export function mapEntriesOf(scope: Scope, document: Buffer): Buffer {
  return buildDocument(
    scope.fields.flatMap(({ path, shape }) => {
      const entry = shape === 'map' && getPath(document, `${path}.${scope.code}`);
      return entry ? [[path, entry] as const] : [];
    }),
  );
}

/** Whether restoring another of the document's former owners may have brought it back already. */
export function mayHaveReturned(scope: Scope, document: Buffer): boolean {
  return isMadeForSharing(scope, document) && recognise(idOf(document)) !== undefined;
}

/** Two documents that each have one owner in a scalar field may be equal by chance, like counters. */
export function isMadeForSharing(scope: Scope, document: Buffer): boolean {
  return (
    scope.standing(document) === 'shared' ||
    scope.fields.some(({ path, shape }) => {
      const type = getPath(document, path)?.type;
      return type === BsonType.array || (shape === 'map' && type === BsonType.document);
    })
  );
}

/** Where the path goes through an array of subdocuments, the tenant's entries are whole items. */
function withItemsOf(scope: Scope, current: Buffer, entries: Buffer, path: string): Buffer {
  const keys = path.split('.');
  const list = keys
    .slice(1)
    .map((_, index) => keys.slice(0, index + 1).join('.'))
    .find((prefix) => getPath(entries, prefix)?.type === BsonType.array);
  if (!list || namesTenantAt(scope, current, path) || !isSettable(current, list)) return current;
  const now = getPath(current, list);
  if (now && now.type !== BsonType.array) return current;
  const isOwn = (item: RawValue): boolean =>
    namesTenantAt(scope, setPath(EMPTY_DOCUMENT, list, arrayValue([item])), path);
  const own = itemsOf(getPath(scope.alone(entries), list)!.bytes).filter(isOwn);
  return own.length > 0
    ? setPath(current, list, arrayValue([...(now ? itemsOf(now.bytes) : []), ...own]))
    : current;
}

function namesTenantAt(scope: Scope, document: Buffer, path: string): boolean {
  const key = equalityKey(scope.key);
  return valuesAt(document, path).some((value) => equalityKey(value) === key);
}

function withKeyIn(scope: Scope, document: Buffer, path: string): Buffer {
  if (namesTenantAt(scope, document, path)) return document;
  const value = getPath(document, path);
  const owners =
    value?.type === BsonType.array ? itemsOf(value.bytes) : isBlank(value) ? [] : [value!];
  return setPath(document, path, arrayValue([...owners, scope.key]));
}

/** Setting a path must not overwrite a value that stands where a subdocument would go. */
function isSettable(document: Buffer, path: string): boolean {
  const keys = path.split('.');
  return keys.slice(1).every((_, index) => {
    const value = getPath(document, keys.slice(0, index + 1).join('.'));
    return isBlank(value) || value?.type === BsonType.document;
  });
}

function isBlank(value: RawValue | undefined): boolean {
  return value === undefined || value.type === BsonType.null;
}

/** Undoes `joined`. It also takes away the arrays and maps that were made to hold the tenant, where they are as made. */
export function unjoined(scope: Scope, document: Buffer, original: Buffer): Buffer {
  let detached = scope.without(document);
  const untouched = scope.without(joined(scope, original, document));
  for (const root of scope.roots) {
    const now = getField(detached, root);
    if (!now || !getField(untouched, root)?.bytes.equals(now.bytes)) continue;
    detached = setField(detached, root, getField(original, root) ?? null);
  }
  return detached;
}
