import { BsonType } from '../../bson/walker.js';
import type { Warning } from '../../report.js';
import { parseProfile, type Profile } from '../profile/profile.js';
import { guessChildren } from './guess-children.js';
import {
  codesHeldBy,
  hasScopeField,
  keyCandidates,
  scopePathOf,
  type KeyCandidate,
} from './guess-key.js';
import { guessNamespaces } from './guess-namespaces.js';
import { guessScope } from './guess-scope.js';
import { guessUsers } from './guess-users.js';
import type { Guess, Proposed } from './inspection.js';
import type { Link } from './links.js';
import { some, tenantLikeness } from './names.js';
import { ownershipOf, recordCodes } from './owners.js';
import type { Sampler } from './sampler.js';
import type { CollectionSummary } from './summary.js';

const NAME_FIELDS = ['name', 'displayName', 'display_name', 'title', 'label'];

/** What the first look at a database has shown. */
export interface Evidence {
  /** Every collection and view, also those that have no summary. */
  names: string[];
  collections: CollectionSummary[];
  links: Link[];
}

/** Every key is spelt out, so that no default meant for another application applies. */
export async function proposeProfile(
  sampler: Sampler,
  { names, collections, links }: Evidence,
  scopeField?: string,
): Promise<Proposed<Profile | null>> {
  const [key, ...rivals] = keyCandidates(collections, links, scopeField).filter(
    (candidate) => guessScope(candidate, scopeField).guesses.length > 0,
  );
  if (!key) return { value: null, guesses: [], warnings: [noKeyWarning(collections, scopeField)] };

  const record = guessRecord(key);
  const scope = guessScope(key, scopeField);
  const base = { keyType: key.keyType, scope: scope.value, tenantRecord: record.value };
  const codes = record.value
    ? await recordCodes(sampler, record.value)
    : key.carriers.flatMap(({ field, form }) => codesHeldBy(field, form));
  const namespaces = guessNamespaces(names, new Set(codes));

  const soFar = parseProfile({ ...base, namespacePrefixes: namespaces.value });
  const ownership = ownershipOf(soFar, codes, names);
  const scopePaths = Object.values(scope.value).flat();
  const scoped = collections.filter((one) => hasScopeField(one, scopePaths));
  const shareable = collections.filter(({ name }) => ownership.claimantsOf(name).length === 0);
  const covered = new Set(scoped.map(({ name }) => name));
  if (record.value) covered.add(record.value.collection);
  const children = guessChildren(
    links.filter(({ from }) => shareable.includes(from) && from !== key.record?.collection),
    covered,
  );
  for (const { collection } of children.value) covered.add(collection);
  const owned = shareable.filter((one) => covered.has(one.name) && one !== key.record?.collection);
  const people = guessUsers(owned);

  const parts = [record, scope, namespaces, children, people];
  return {
    value: parseProfile({ ...soFar, ...people.value, children: children.value, excluded: [] }),
    guesses: parts.flatMap(({ guesses }) => guesses),
    warnings: [...rivalWarning(key, rivals), ...parts.flatMap(({ warnings }) => warnings)],
  };
}

function guessRecord({
  record,
  carriers,
  keyType,
}: KeyCandidate): Proposed<Profile['tenantRecord']> {
  const held = keyType === 'objectId' ? 'ObjectIds' : 'strings';
  const guesses: Guess[] = [
    { setting: 'keyType', value: keyType, evidence: `The scope fields hold ${held}.` },
  ];
  if (!record) return { value: null, guesses, warnings: [] };
  const { collection, key, isHex } = record;
  if (isHex) {
    const message = `Documents name their tenant by the hex digits of an ObjectId in "${collection.name}". A profile has one key type, so the tenant's own document there is not covered.`;
    return { value: null, guesses, warnings: [{ code: 'unsupported_key', message }] };
  }
  const name =
    NAME_FIELDS.find((path) => collection.fields.has(path)) ??
    [...collection.fields.keys()].find((path) => /^[^.$]*name$/i.test(path) && path !== key) ??
    'name';
  const users = [...new Set(carriers.map(({ from }) => from.name))];
  guesses.unshift({
    setting: 'tenantRecord',
    value: `${collection.name}.${key}`,
    evidence:
      `Its ${collection.documents} documents are named by fields of ${some(users)}. ` +
      (tenantLikeness(collection.name) ? 'Its name suggests tenants.' : 'Its name says nothing.'),
  });
  return { value: { collection: collection.name, code: key, name }, guesses, warnings: [] };
}

function rivalWarning(best: KeyCandidate, rivals: readonly KeyCandidate[]): Warning[] {
  const taken = new Set(best.carriers.map(scopePathOf));
  const paths = rivals
    .filter(({ score }) => score >= best.score / 2)
    .flatMap((rival) => guessScope(rival).guesses[0]?.value ?? [])
    .filter((path) => !taken.has(path));
  if (paths.length === 0) return [];
  const message = `The tenant might also be named by ${some([...new Set(paths)])}. If so, run again with --scope-field.`;
  return [{ code: 'other_candidates', message }];
}

function noKeyWarning(collections: readonly CollectionSummary[], scopeField?: string): Warning {
  const unusable = collections
    .flatMap(({ fields }) => [...fields.values()])
    .filter(({ path }) => (scopeField ? path === scopeField : tenantLikeness(path)))
    .find(({ ids }) => [...ids.values()].some(({ type }) => !isKeyType(type)));
  if (unusable) {
    const message = `"${unusable.path}" holds numbers or binary UUIDs. A tenant's key must be a string or an ObjectId.`;
    return { code: 'unsupported_key', message };
  }
  const message = scopeField
    ? `No sampled document has a tenant code or an ObjectId in "${scopeField}". Check the name, or take a larger sample.`
    : 'No field looks as if it named a tenant. If one does, give it as --scope-field.';
  return { code: 'no_tenant_key', message };
}

function isKeyType(type: number): boolean {
  return type === BsonType.string || type === BsonType.objectId;
}
