// What the data shows and a profile cannot say. Such a collection gets no entry where it is plainly
// the tenants', since a refused job is better than one that leaves it behind.
import { textOf } from '../../bson/edit.js';
import { BsonType } from '../../bson/walker.js';
import type { Warning } from '../../report.js';
import { isLongKey } from '../ids/generated.js';
import { codeOf, isCode } from '../ownership/codes.js';
import type { Draft } from './draft.js';
import type { Evidence } from './evidence.js';
import { namespacesIn } from './guess-namespaces.js';
import { isAt, type Hints } from './levels.js';
import { keysOf } from './links.js';
import { some, tenantLikeness } from './names.js';
import { idsOf, type CollectionSummary } from './summary.js';

export function warnOfUsers(
  draft: Draft,
  users: CollectionSummary,
  record: CollectionSummary | undefined,
): void {
  delete draft.settings.users;
  const map = [...(record?.fields.values() ?? [])].find(
    ({ path, keys }) => /member|user|role/i.test(path) && [...keys].some(isLongKey),
  );
  if (map) leaveOpen(draft, users.name);
  const cause = map
    ? `${record!.name}.${map.path} seems to be a map that is keyed by users' ids, which is not supported as a membership`
    : `Nothing says to which tenants "${users.name}" belong`;
  draft.warn(
    'users_without_tenant',
    `${cause}. No job takes "${users.name}", so they cannot sign in after a move.`,
  );
}

export function warnOfMentions(draft: Draft, { name }: CollectionSummary, paths: string[]): void {
  const unused = paths.filter((path) => !draft.hasRuleAt(name, path));
  if (unused.length === 0) return;
  const message = `In "${name}", tenants' keys stand in ${some(unused)}, which seems to mention a tenant and not to name the owner. If it does name an owner, add it to collections.${name}.owner.`;
  draft.warn('names_a_tenant', message);
}

export function warnOfKeysInIds(
  draft: Draft,
  { name, fields }: CollectionSummary,
  codes: ReadonlySet<string>,
): void {
  const ids = idsOf(fields.get('_id')).flatMap((id) => textOf(id) ?? []);
  const beginsWithKey = (id: string): boolean =>
    [...id.matchAll(/[^\p{L}\p{N}]/gu)].some(({ index }) => codes.has(id.slice(0, index)));
  if (ids.filter(beginsWithKey).length <= ids.length / 2) return;
  leaveOpen(draft, name);
  const message = `The ids in "${name}" begin with a tenant's key, and nothing else says whose its documents are. No rule can read a part of a value, so no job takes them. They need a key or a link of their own.`;
  draft.warn('unsupported_key', message);
}

export function warnOfOtherNames(
  draft: Draft,
  record: CollectionSummary,
  names: readonly string[],
): void {
  for (const field of keysOf(record).filter(({ path }) => path !== draft.settings.tenants!.key)) {
    const values = new Set(idsOf(field).flatMap((id) => codeOf(id, { keyType: 'string' }) ?? []));
    const named = namespacesIn(names, values).flatMap((one) =>
      one.codes.length > 1 ? one.names : [],
    );
    if (named.length === 0) continue;
    for (const name of named) if (!draft.isOwned(name)) leaveOpen(draft, name);
    const message = `${some(named, 3)} are named after ${record.name}.${field.path}, which is not the tenants' key. A profile cannot describe that, so no job takes those collections whole.`;
    draft.warn('unsupported_namespace', message);
  }
}

export function noKeyWarning(
  { collections }: Evidence,
  { scopeField, tenantCollection }: Hints,
): Warning {
  const unusable = collections
    .flatMap(({ fields }) => [...fields.values()])
    .filter((field) => (scopeField ? isAt(field, scopeField) : tenantLikeness(field.path) === 2))
    .filter(({ types }) => !types.has(BsonType.document))
    .find(
      (field) =>
        field.documents > 0 &&
        (!idsOf(field)[0] || idsOf(field).some((id) => !isCode(codeOf(id, {}) ?? ''))),
    );
  if (unusable) {
    const message = `"${unusable.path}" holds values that cannot be tenants' keys. A key is an ObjectId, a UUID, a whole number, or up to 64 letters, digits, hyphens and underscores.`;
    return { code: 'unsupported_key', message };
  }
  const message = scopeField
    ? `No sampled document has a tenant's key in "${scopeField}". Check the name, or take a larger sample.`
    : tenantCollection
      ? `"${tenantCollection}" has no documents with a key that could be a tenant's.`
      : 'No field looks as if it named a tenant. If one does, give it as --scope-field, or give --tenant-collection.';
  return { code: 'no_tenant_key', message };
}

function leaveOpen(draft: Draft, name: string): void {
  draft.entryOf(name).nobodys = undefined;
  draft.bar(name);
}
