// Adding a tenant to a document that exists already: a reused user, or a shared document that
// is restored. The document loses nothing.
import {
  arrayValue,
  buildDocument,
  documentValue,
  EMPTY_DOCUMENT,
  fieldsOf,
  getField,
  getPath,
  itemsOf,
  setField,
  setPath,
  textOf,
  type Field,
} from '../../bson/edit.js';
import { idOf, valuesAt, valuesAtAnyDepth } from '../../bson/identity.js';
import { BsonType, type RawValue } from '../../bson/walker.js';
import { Refusal } from '../../runtime/errors.js';
import { isLongId } from '../ids/generated.js';
import type { Profile } from '../profile/profile.js';
import type { Claim } from './ownership.js';
import type { Scope } from './scope.js';

/**
 * What a reused user gains: `user`'s entries, of the same kind and with the same roles. A user whom
 * another document lists may need none.
 */
export function membershipOf(
  { scope, listings }: Claim,
  id: RawValue,
  user: Buffer,
): Buffer | undefined {
  const isListed = listings.length > 0;
  const array = scope.fields.find(({ shape }) => shape === 'array');
  let membership = buildDocument([['_id', id]]);
  let isInList = false;
  for (const { path, shape } of scope.fields) {
    if (shape === 'map') membership = withMapEntry(scope, membership, user, path);
    if (shape === 'map' || !namesTenantAt(scope, user, path)) continue;
    const list = listOnPath(user, path);
    // Where the profile has a list for further owners, the user's first owner stays as it is.
    if (!list && (array || isListed)) continue;
    membership = setPath(membership, list ?? path, getPath(user, list ?? path)!);
    isInList ||= list !== undefined;
  }
  if (isListed) return scope.includes(membership) ? membership : undefined;
  return isInList || !array ? membership : withKeyIn(scope, membership, array.path);
}

/** `current` with the entries by which `entries` names the tenant. */
export function joined(scope: Scope, current: Buffer, entries: Buffer): Buffer {
  const own = scope.alone(entries);
  let result = current;
  for (const { path, shape } of scope.fields) {
    if (shape === 'map') result = withMapEntry(scope, result, own, path);
    else if (namesTenantAt(scope, own, path) && !namesTenantAt(scope, result, path))
      result = withEntriesAt(scope, result, own, path, shape === 'array');
  }
  if (scope.includes(result)) return result;

  const array = scope.fields.find(
    ({ path, shape }) => shape === 'array' && isSettable(result, path),
  );
  if (array) return withKeyIn(scope, result, array.path);
  throw new Refusal(
    'cannot_share_document',
    'An existing document must gain this tenant, but has no field that can hold a second owner. ' +
      'If your application has one, add it to the profile as a list. Otherwise do not reuse users, and give them other addresses with a user map.',
  );
}

/** An unowned document made the tenant's, by the first scope field. */
export function stamped(scope: Scope, document: Buffer): Buffer {
  const { path, shape } = scope.fields[0]!;
  if (shape === 'map')
    return setPath(document, `${path}.${scope.code}`, documentValue(EMPTY_DOCUMENT));
  const { value } = scope.key;
  return setPath(document, path, shape === 'array' ? arrayValue([value]) : value);
}

/** The tenant's entries in the document's maps and rows: all that it holds there of its own. */
export function ownEntriesOf(scope: Scope, document: Buffer): Buffer {
  return buildDocument(
    scope.fields.flatMap(({ path, shape }): Field[] => {
      const entry = shape === 'map' && mapEntryOf(scope, document, path);
      if (entry) return [[path, entry[1]]];
      if (shape === 'map' || (listOnPath(document, path) ?? path) === path) return [];
      const dot = path.lastIndexOf('.');
      const rows = valuesAtAnyDepth(scope.alone(document), path.slice(0, dot)).filter(
        (row) =>
          row.type === BsonType.document && namesTenantAt(scope, row.bytes, path.slice(dot + 1)),
      );
      return rows.length > 0 ? [[path, arrayValue(rows)]] : [];
    }),
  );
}

/** The first list on the way to `path`, or at it. Each tenant's entries are items of that list. */
export function listOnPath(document: Buffer, path: string): string | undefined {
  return prefixesOf(path).find((prefix) => getPath(document, prefix)?.type === BsonType.array);
}

/** Whether restoring another of the document's former owners may have brought it back already. */
export function mayHaveReturned(claim: Claim, document: Buffer): boolean {
  return isMadeForSharing(claim, document) && (claim.role === 'users' || isLongId(idOf(document)));
}

/** Of two documents with one id. A counter may have been given to a stranger since. */
export function isSameOne(
  { role }: Claim,
  saved: Buffer,
  stored: Buffer,
  profile: Profile,
): boolean {
  if (isLongId(idOf(saved)) || saved.equals(stored)) return true;
  const [address] = role === 'users' ? addressesOf(saved, profile) : [];
  return !!address && addressesOf(stored, profile).includes(address);
}

/** A user's addresses, which may stand in a list. The first is the one that the user goes by. */
export function addressesOf(user: Buffer, { users }: Pick<Profile, 'users'>): string[] {
  return users ? valuesAt(user, users.email).flatMap((value) => textOf(value) ?? []) : [];
}

/** Two documents that each have one owner in a scalar field may be equal by chance, like counters. */
export function isMadeForSharing({ scope, listings }: Claim, document: Buffer): boolean {
  return (
    listings.length > 0 ||
    scope.standing(document) === 'shared' ||
    scope.fields.some(
      ({ path, shape }) =>
        listOnPath(document, path) !== undefined ||
        (shape === 'map' && getPath(document, path)?.type === BsonType.document),
    )
  );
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

function mapEntryOf(scope: Scope, document: Buffer, path: string): Field | undefined {
  const map = getPath(document, path);
  const entries = map?.type === BsonType.document ? fieldsOf(map.bytes) : [];
  return entries.find(([key]) => scope.key.texts.includes(key));
}

function withMapEntry(scope: Scope, current: Buffer, entries: Buffer, path: string): Buffer {
  const [key, entry] = mapEntryOf(scope, entries, path) ?? [];
  const isWanted = entry && isSettable(current, `${path}.${key}`);
  return isWanted ? setPath(current, `${path}.${key}`, entry) : current;
}

/** `own` names this tenant alone at `path`, and `current` does not name it there. */
function withEntriesAt(
  scope: Scope,
  current: Buffer,
  own: Buffer,
  path: string,
  mayBecomeList: boolean,
): Buffer {
  const at = listOnPath(own, path) ?? path;
  if (!isSettable(current, at)) return current;
  const [now, wanted] = [getPath(current, at), getPath(own, at)!];
  const isList = now?.type === BsonType.array;
  if (!isList && !mayBecomeList && !isBlank(now)) return current;
  if (!isList && !mayBecomeList && wanted.type !== BsonType.array)
    return setPath(current, at, wanted);

  const inner = path.slice(at.length + 1);
  const isOwn = (item: RawValue): boolean =>
    namesTenantAt(scope, setPath(EMPTY_DOCUMENT, at, arrayValue([item])), path);
  const items = itemsIn(wanted).filter(isOwn);
  return setPath(
    current,
    at,
    arrayValue(items.reduce((all, item) => withItem(all, item, inner), itemsIn(now))),
  );
}

/** A row that holds a list of its own, such as an organisation's workspaces, is there only once. */
function withItem(items: RawValue[], item: RawValue, path: string): RawValue[] {
  const listIn = (row: RawValue): string | undefined =>
    path && row.type === BsonType.document ? listOnPath(row.bytes, path) : undefined;
  const list = listIn(item);
  const restOf = (row: RawValue): Buffer => setPath(row.bytes, list!, null);
  const same =
    list && items.find((row) => listIn(row) === list && restOf(row).equals(restOf(item)));
  if (!same) return [...items, item];
  const inner = path.slice(list.length + 1);
  const merged = itemsIn(getPath(item.bytes, list)).reduce(
    (all, one) => withItem(all, one, inner),
    itemsIn(getPath(same.bytes, list)),
  );
  const row = documentValue(setPath(same.bytes, list, arrayValue(merged)));
  return items.with(items.indexOf(same), row);
}

function namesTenantAt(scope: Scope, document: Buffer, path: string): boolean {
  return valuesAtAnyDepth(document, path).some((value) => scope.key.matches(value));
}

function withKeyIn(scope: Scope, document: Buffer, path: string): Buffer {
  if (namesTenantAt(scope, document, path)) return document;
  const owners = itemsIn(getPath(document, path));
  const key = owners[0] ? scope.key.inFormOf(owners[0], scope.key) : scope.key.value;
  return setPath(document, path, arrayValue([...owners, key]));
}

/** A value that is no list counts as a list of one. */
function itemsIn(value: RawValue | undefined): RawValue[] {
  if (value?.type === BsonType.array) return itemsOf(value.bytes);
  return isBlank(value) ? [] : [value!];
}

/** Setting a path must not overwrite a value that stands where a subdocument would go. */
function isSettable(document: Buffer, path: string): boolean {
  return prefixesOf(path)
    .slice(0, -1)
    .map((prefix) => getPath(document, prefix))
    .every((value) => isBlank(value) || value?.type === BsonType.document);
}

function prefixesOf(path: string): string[] {
  const keys = path.split('.');
  return keys.map((_, index) => keys.slice(0, index + 1).join('.'));
}

function isBlank(value: RawValue | undefined): boolean {
  return value === undefined || value.type === BsonType.null;
}
