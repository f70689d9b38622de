// From what the first look has shown to a profile: the tenants, then whose each collection is.
import { textOf } from '../../bson/edit.js';
import { BsonType } from '../../bson/walker.js';
import type { Warning } from '../../report.js';
import { codeOf, isCode, keyTypeOf } from '../ownership/codes.js';
import { profileFrom, type KeyType } from '../profile/profile.js';
import { Draft } from './draft.js';
import { guessFresh, guessReferences } from './guess-fresh.js';
import { KeyGuesser } from './guess-keys.js';
import { guessNamespaces, namespacesIn } from './guess-namespaces.js';
import { OwnerGuesser } from './guess-owners.js';
import {
  codesOf,
  isAt,
  type Evidence,
  type Hints,
  type Level,
  type Levels,
} from './guess-tenants.js';
import {
  areSessions,
  findUsers,
  guessSessions,
  guessSignIn,
  guessUserReferences,
  guessUsers,
} from './guess-users.js';
import { isNumber, keysOf } from './links.js';
import { some, tenantLikeness } from './names.js';
import { ownershipOf, readRecords } from './owners.js';
import { hasLocalIds } from './profile-doubts.js';
import type { Sampler } from './sampler.js';
import { idsOf, type CollectionSummary } from './summary.js';
import { Trials } from './trial.js';

const NAME_FIELDS = ['name', 'displayName', 'display_name', 'title', 'label'];

export async function proposeProfile(
  sampler: Sampler,
  evidence: Evidence,
  levels: Levels,
  { scopeField }: Hints,
): Promise<Draft> {
  const draft = new Draft();
  const record = levels.chosen.record?.collection;
  describeTenants(draft, levels);
  const { tenants, keyType } = draft.settings;
  const recorded = tenants && (await readRecords(sampler, { key: '_id', ...tenants }, { keyType }));
  const codes = new Set([...(recorded?.keys() ?? []), ...codesOf(levels.chosen)]);

  const guesser = new KeyGuesser(evidence, levels.chosen, codes, scopeField);
  const keys = new Map(evidence.collections.map((one) => [one, guesser.keysOf(one)]));
  const namesSeveral = (one: CollectionSummary): boolean =>
    keys.get(one)!.rules.some(({ rule }) => idsOf(one.fields.get(rule.path)).length > 1);
  const keyed = new Set(evidence.collections.filter(namesSeveral).map(({ name }) => name));
  guessNamespaces(draft, namespacesIn(evidence.names, codes), keyed);
  const ownership = ownershipOf(profileFrom(draft.settings, draft.settings), [...codes], []);
  const shared = evidence.collections.filter(
    ({ name }) => ownership.claimantsOf(name).length === 0,
  );

  const outer = levels.outer.flatMap((level) => level.record?.collection ?? []);
  for (const { name } of outer) {
    draft.entryOf(name).nobodys = 'The tenants lie within these, which several of them may share.';
    draft.bar(name);
  }
  const ordinary = shared.filter((one) => one !== record && !outer.includes(one));
  for (const one of shared) {
    const { rules, mentions } = keys.get(one)!;
    if (one === record) draft.entryOf(one.name).rules = rules;
    for (const path of mentions) draft.bar(one.name, path);
  }

  const links = evidence.links.filter(({ isSure }) => isSure);
  const users = findUsers(ordinary);
  const sessions = ordinary.filter(areSessions);
  const trials = new Trials(sampler, draft, shared, [...codes]);
  if (users) draft.settings.users = { collection: users.name };
  await new OwnerGuesser(draft, trials, {
    links: links.filter(({ from, target }) => shared.includes(from) && shared.includes(target)),
    record,
    users,
    sessions,
    keysOf: (collection) => keys.get(collection)!.rules,
  }).guess(ordinary);

  const owned = shared.filter(({ name }) => draft.isOwned(name));
  if (users && owned.includes(users)) guessUsers(draft, users);
  else if (users) {
    delete draft.settings.users;
    const message = `Nothing that a profile can follow says to which tenants "${users.name}" belong, so jobs leave them behind. A map that is keyed by users' ids is not supported as a membership.`;
    draft.warn('users_without_tenant', message);
  }
  guessSessions(
    draft,
    sessions.filter((one) => owned.includes(one)),
  );
  guessUserReferences(draft, owned, links);
  const soFar = profileFrom(draft.profile(), draft.settings);
  for (const collection of owned.filter((one) => !sessions.includes(one))) {
    guessSignIn(draft, collection);
    guessFresh(draft, collection, links, codes);
    if (hasLocalIds(collection, soFar)) guessReferences(draft, collection, links);
  }

  for (const one of ordinary) {
    warnOfMentions(draft, one, keys.get(one)!.mentions, sessions.includes(one));
    if (!owned.includes(one)) checkIds(draft, one, codes);
  }
  if (record)
    warnOfOtherNames(
      draft,
      record,
      evidence.names.filter((name) => !ownership.claimantsOf(name)[0]),
    );
  return draft;
}

function describeTenants(draft: Draft, { chosen, outer, inner, rivals }: Levels): void {
  const { record, carriers } = chosen;
  const keyType = keyTypeIn(chosen);
  if (record) {
    const { collection, key } = record;
    const paths = [...collection.fields.keys()];
    const name =
      NAME_FIELDS.find((path) => paths.includes(path)) ??
      paths.find((path) => /^[^.]*name$/i.test(path) && path !== key);
    draft.settings.tenants = { collection: collection.name, key, name };
    const users = [...new Set(carriers.map(({ from }) => from.name))];
    draft.explain(
      'tenants',
      `${collection.name}.${key}`,
      `Its ${collection.documents} documents are named by ${users[0] ? `fields of ${some(users)}` : 'no field'}. ` +
        (tenantLikeness(collection.name) ? 'Its name suggests tenants.' : 'Its name says nothing.'),
    );
  }
  draft.settings.keyType = keyType;
  draft.explain('keyType', keyType, 'Every sampled key is of this type.');

  const nameOf = (level: Level): string =>
    level.record?.collection.name ?? level.carriers[0]!.field.path;
  const flagOf = (level: Level): string =>
    `--${level.record ? 'tenant-collection' : 'scope-field'} ${nameOf(level)}`;
  for (const level of [...outer, ...inner]) {
    const [small, large] = (outer.includes(level) ? [chosen, level] : [level, chosen]).map(nameOf);
    const message = `Tenants may nest: "${small}" lie within "${large}". This profile takes "${nameOf(chosen)}" for the tenants. For the other level, run again with ${flagOf(level)}.`;
    draft.warn('nested_tenants', message);
  }
  if (rivals.length === 0) return;
  const flags = some([...new Set(rivals.map(flagOf))]);
  draft.warn(
    'other_candidates',
    `Something else might be the tenants. If so, run again with one of ${flags}.`,
  );
}

function keyTypeIn(level: Level): KeyType {
  const [type, other] = new Set(codesOf(level).map((code) => keyTypeOf(code)));
  const fields = [
    level.record?.collection.fields.get(level.record.key),
    ...level.carriers.map(({ field }) => field),
  ];
  const isText = type === 'integer' && !fields.flatMap(idsOf).some(isNumber);
  return other || isText ? 'string' : type!;
}

function warnOfMentions(
  draft: Draft,
  { name }: CollectionSummary,
  paths: string[],
  areSessions: boolean,
): void {
  const unused = paths.filter((path) => !draft.rulesOf(name).some((rule) => rule.path === path));
  if (unused.length === 0 || areSessions) return;
  const message = `In "${name}", tenants' keys stand in ${some(unused)}, which seems to mention a tenant and not to name the owner. If it does name an owner, add it to collections.${name}.owner.`;
  draft.warn('names_a_tenant', message);
}

/** Documents whose ids begin with a tenant's key are not nobody's, although no rule can say whose. */
function checkIds(
  draft: Draft,
  { name, fields }: CollectionSummary,
  codes: ReadonlySet<string>,
): void {
  const ids = idsOf(fields.get('_id')).flatMap((id) => textOf(id) ?? []);
  const beginsWithKey = (id: string): boolean =>
    [...id.matchAll(/[^\p{L}\p{N}]/gu)].some(({ index }) => codes.has(id.slice(0, index)));
  if (ids.filter(beginsWithKey).length <= ids.length / 2) return;
  draft.entryOf(name).nobodys = undefined;
  const message = `The ids in "${name}" begin with a tenant's key, and nothing else says whose its documents are. No rule can read a part of a value, so no job takes them. They need a key or a link of their own.`;
  draft.warn('unsupported_key', message);
}

function warnOfOtherNames(draft: Draft, record: CollectionSummary, names: readonly string[]): void {
  for (const field of keysOf(record).filter(({ path }) => path !== draft.settings.tenants!.key)) {
    const values = new Set(idsOf(field).flatMap((id) => codeOf(id, { keyType: 'string' }) ?? []));
    const named = namespacesIn(names, values).flatMap((one) =>
      one.codes.length > 1 ? one.names : [],
    );
    if (named.length === 0) continue;
    for (const name of named) if (!draft.isOwned(name)) draft.entryOf(name).nobodys = undefined;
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
