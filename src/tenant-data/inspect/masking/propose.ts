// Proposes masking rules for a whole database, from every document in it. A sample would miss the
// one field that later stops a job.
import { getPath, textOf } from '../../../bson/edit.js';
import { idOf } from '../../../bson/identity.js';
import { Walker } from '../../../bson/walker.js';
import { groupBy } from '../../../runtime/group-by.js';
import { formsOf, namesOf } from '../../ids/forms.js';
import { looksGenerated } from '../../ids/generated.js';
import { listCollections, listIndexes } from '../../mongo/catalog.js';
import { find, findAmong } from '../../mongo/cursor.js';
import type { TenantDatabase } from '../../mongo/database.js';
import { indexKeyOf, lifetimeOf, pathsOf } from '../../mongo/index-specs.js';
import { Ownership, type ClaimedCollection } from '../../ownership/ownership.js';
import { conditionPathsOf, linkedGroups } from '../../transform/mask/links.js';
import { People } from '../../transform/mask/people.js';
import { ONE_TO_ONE, type Rule } from '../../transform/mask/rules.js';
import { eachCollection } from '../../work/each-collection.js';
import type { Work } from '../../work/work.js';
import { UniqueIndex } from '../../write/unique.js';
import { suggestsSecret } from '../names.js';
import { ownershipOf } from '../owners.js';
import { Census } from './census.js';
import { ruleForAll } from './choose-rule.js';
import { isPlainlyData, placesIn, type Place } from './places.js';

/** Their names only sharpen a guess, so not all are needed. */
const MOST_USERS = 200_000;

export type ProposedRules = Record<string, Record<string, Rule>>;

/** One collection, or the namespaced ones that differ only in the tenant's code. */
interface Surveyed {
  name: string;
  members: ClaimedCollection[];
  indexes: Buffer[];
  places: Place[];
}

export async function proposeMasking(
  database: TenantDatabase,
  knownCodes: readonly string[],
  work: Work,
): Promise<ProposedRules> {
  work.log('info', 'Reading every document, for the masking rules.');
  const { db, profile } = database;
  const codes = [...knownCodes, ...(await database.tenantRecords()).map(({ code }) => code)];
  const listed = await listCollections(db);
  const names = listed.map(({ name }) => name);
  const ownership = new Ownership(profile, ownershipOf(profile).code, codes, names);
  const stored = listed
    .map((one) => ({ ...one, claim: ownership.claimOn(one) }))
    .filter(({ type, claim }) => type !== 'view' && claim.kind !== 'internal');
  const patternOf = ({ name }: ClaimedCollection): string => {
    const [code] = ownership.claimantsOf(name);
    return code ? new Ownership(profile, code, [], []).renamed(name, '{code}') : name;
  };

  const people = new People(profile);
  const users = profile.users && find(db, profile.users.collection, { limit: MOST_USERS });
  for await (const batch of users ?? []) for (const user of batch) people.add(user);
  const around = { people, collections: new Set(names), codes: new Set(codes) };

  const groups = [...groupBy(stored, patternOf)].map(([name, members]) => ({ name, members }));
  const surveyed = await eachCollection(groups, work, async ({ name, members }) => {
    const census = new Census((key, above) => isPlainlyData(key, above.at(-1), around));
    const indexes: Buffer[] = [];
    for (const member of members) {
      indexes.push(...(await listIndexes(db, member)));
      for await (const batch of find(db, member.name, {}, work.signal))
        for (const document of batch) census.addDocument(new Walker(document));
    }
    return { name, members, indexes, places: placesIn(census, around) };
  });

  for (const one of surveyed) fitToCollection(one, database);
  await maskLikeIds(surveyed, database, work);
  maskLinksAlike(surveyed, stored, database);
  return Object.fromEntries(
    surveyed.map(({ name, places }) => [
      name,
      Object.fromEntries(places.map(({ path, rule }) => [path, rule])),
    ]),
  );
}

/** What the profile, the indexes and the collection's kind demand, whatever the names suggest. */
function fitToCollection(
  { members, indexes, places }: Surveyed,
  { profile }: TenantDatabase,
): void {
  const collection = members[0]!;
  const { role, scope } = collection.claim;
  const give = (rule: Rule, paths: readonly (string | undefined)[]): void => {
    for (const place of places) if (paths.includes(place.path)) place.rule = rule;
  };
  const id = places.find(({ path }) => path === '_id');
  const hasOpaqueIds =
    id &&
    !suggestsSecret(collection.name) &&
    [...id.values.kinds].every((kind) => ['id', 'binaryId', 'word', 'plain'].includes(kind)) &&
    [...id.values.samples.values()].every((one) => looksGenerated(namesOf(one)[0]!));
  if (hasOpaqueIds) id.rule = 'keep';

  if (role === 'users') {
    const { email, credentials, active } = profile.users!;
    give('keep', Object.keys(active));
    give('drop', credentials);
    give('email', [email]);
  }
  if (role === 'chunks') give('blank', ['data']);
  if (collection.name.endsWith('.files')) give('keep', ['length', 'chunkSize']);
  give('keep', [
    ...(collection.claim.kind === 'scoped' ? scope.fields.map(({ path }) => path) : []),
    scope.recordField,
    ...conditionPathsOf(collection),
    textOf(getPath(collection.options, 'timeseries.timeField')),
    ...indexes.filter((spec) => lifetimeOf(spec) !== undefined).flatMap(pathsOf),
  ]);

  const within = (paths: readonly string[]): Place[] =>
    places.filter(({ path }) => paths.some((one) => `${path}.`.startsWith(`${one}.`)));
  // Permuted digits may lie outside the globe.
  const isSpatial = (spec: Buffer): boolean =>
    indexKeyOf(spec).some(([, kind]) => textOf(kind)?.startsWith('2d'));
  for (const place of within(indexes.filter(isSpatial).flatMap(pathsOf)))
    if (place.rule === 'digits') place.rule = 'blank';
  const unique = UniqueIndex.among(collection, indexes).flatMap(({ paths }) => paths);
  for (const place of within(['_id', ...unique]))
    if (!ONE_TO_ONE.includes(place.rule)) place.rule = ruleForAll([...place.values.kinds], true);
}

/** A path that holds some collection's ids gets their rule, whether or not the profile links it. */
async function maskLikeIds(
  surveyed: readonly Surveyed[],
  { db }: TenantDatabase,
  work: Work,
): Promise<void> {
  const others = surveyed.flatMap(({ places }) => places.filter(({ path }) => path !== '_id'));
  const samples = others.flatMap(({ values }) => [...values.samples.values()]).flatMap(formsOf);
  for (const { members, places } of surveyed) {
    const id = places.find(({ path }) => path === '_id');
    if (!id || id.values.samples.size === 0 || members[0]!.type !== 'collection') continue;
    const ids = new Set<string>();
    const query = { projection: { _id: 1 } };
    for (const { name } of members) {
      for await (const batch of findAmong(db, name, '_id', samples, query, work.signal))
        for (const document of batch) ids.add(namesOf(idOf(document))[0]!);
    }
    for (const place of others) {
      const own = [...place.values.samples.values()];
      const found = own.filter((value) => ids.has(namesOf(value)[0]!));
      // Only opaque ids are kept, and one address or sentence among them would be kept too.
      const { kinds } = place.values;
      const mayFollow = id.rule !== 'keep' || !(kinds.has('address') || kinds.has('prose'));
      const isTakeable = ruleForAll([...kinds]) !== 'blank' && place.rule !== 'drop';
      if (found.length * 2 > own.length && mayFollow && isTakeable) place.rule = id.rule;
    }
  }
}

function maskLinksAlike(
  surveyed: readonly Surveyed[],
  stored: readonly ClaimedCollection[],
  { profile }: TenantDatabase,
): void {
  for (const group of linkedGroups(stored, profile, '{code}')) {
    const ends = group.flatMap(({ collection, path }) => {
      const { places = [] } = surveyed.find(({ name }) => name === collection) ?? {};
      return places.filter((place) => place.path === path || place.path === `${path}.$id`);
    });
    const seen = ends.filter(({ values }) => values.kinds.size > 0);
    const kinds = seen.flatMap(({ values }) => [...values.kinds]);
    const rules = [...new Set(seen.map(({ rule }) => rule))];
    const [only = 'keep'] = rules;
    const agree = rules.length <= 1 && ONE_TO_ONE.includes(only);
    for (const end of ends) end.rule = agree ? only : ruleForAll(kinds, true);
  }
}
