// A fresh count of one migration at one instance. It goes by who is in the database, and not only
// by who is in the registry.
import pLimit from 'p-limit';
import type { Tenant } from '../../evolution/batch.js';
import type { LoadedDefinition } from '../../evolution/load-definitions.js';
import { countProgress } from '../../evolution/shape/count.js';
import type { Direction } from '../../evolution/shape/decide.js';
import { reachOf } from '../../evolution/shape/stand-in.js';
import { allOf } from '../../runtime/all-of.js';
import type { Pool } from '../../store/postgres.js';
import type { Counted, MissingCollection } from '../../store/recounts.js';
import { listTenants } from '../../store/tenants.js';
import { generateCode, type TenantDatabase } from '../../tenant-data/index.js';
import { listCollections, type ListedCollection } from '../../tenant-data/mongo/catalog.js';
import { readCursor } from '../../tenant-data/mongo/cursor.js';
import { checkCode } from '../../tenant-data/ownership/codes.js';
import { Ownership } from '../../tenant-data/ownership/ownership.js';
import { nearestName } from '../../tenant-data/profile/nearest-name.js';
import type { Stores } from './stores.js';

const TENANTS_AT_ONCE = 4;
const MOST_NAMED = 20;

export interface Counting {
  pool: Pool;
  definition: LoadedDefinition;
  stores: Stores;
  instanceId: string;
  signal: AbortSignal;
}

export interface Survey {
  present: ListedCollection[];
  missing: MissingCollection[];
  /** Whether a count with no tenant is the count of all tenants together. */
  addsUp: boolean;
}

/** Holds the collections that the definition names against those that the database has. */
export async function survey({
  definition,
  stores,
  instanceId,
  signal,
}: Counting): Promise<Survey> {
  if (definition.store.kind !== 'mongodb') return { present: [], missing: [], addsUp: false };
  const database = await stores.databaseOf(instanceId);
  const code = generateCode(database.profile);
  const { collections, usesDb } = await reachOf(definition, { id: code, code }, signal);
  // A name that is made from the tenant's code is missing for every tenant that has no such data.
  const named = collections.filter((name) => !name.toLowerCase().includes(code.toLowerCase()));
  const listed = await listCollections(database.db);
  const names = listed.map(({ name }) => name);
  return {
    present: listed.filter(({ name }) => named.includes(name)),
    missing: named
      .filter((name) => !names.includes(name))
      .map((name) => ({ name, nearest: nearestName(name, names) })),
    addsUp: !usesDb && named.length > 0 && named.length === collections.length,
  };
}

export async function recount(
  counting: Counting,
  direction: Direction,
  { present, addsUp }: Survey,
): Promise<Counted> {
  const { pool, definition, stores, instanceId, signal } = counting;
  const isBehind = async (tenant: Tenant | undefined): Promise<boolean> => {
    const scope = await stores.scopeAt(instanceId, { tenant, signal });
    const progress = await countProgress(definition, scope, direction === 'down');
    return progress !== Number(direction === 'up');
  };
  const behindAmong = async (tenants: Tenant[]): Promise<string[]> => {
    const limit = pLimit(TENANTS_AT_ONCE);
    const verdicts = await allOf(tenants.map((tenant) => limit(() => isBehind(tenant))));
    return tenants.filter((_, index) => verdicts[index]).map(({ code }) => code);
  };
  const none: Counted = { outcome: 'counted', behind: 0, tenants: [] };
  if (definition.about.global) return { ...none, behind: Number(await isBehind(undefined)) };
  // One count settles the usual case, however many tenants there are.
  if (addsUp && !(await isBehind(undefined).catch(() => true))) return none;

  const database = await stores.databaseOf(instanceId);
  const { items: listed } = await listTenants(pool, { instanceId }, {});
  const records = await database.tenantRecords();
  // A retained copy, and a tenant that a job is still bringing, are not served here.
  const known = new Set(database.knownCodes);
  const recorded = new Set(records.map(({ code }) => code));
  const unrecorded = (await ownersIn(database, present, signal))
    .filter((code) => !known.has(code) && !recorded.has(code))
    .map((code) => ({ id: code, code }));
  for (const { code, status } of listed) if (status === 'archived') known.delete(code);

  const registered = await behindAmong(
    listed.filter(({ status }) => status === 'active').map(({ id, code }) => ({ id, code })),
  );
  const strangers = await behindAmong(
    records.filter(({ code }) => !known.has(code)).map(({ id, code }) => ({ id, code })),
  );
  const orphans = await behindAmong(unrecorded);
  // Under a profile with no tenant records, none is missing.
  const lacksRecord = Boolean(database.profile.tenants);
  const tenants = [
    ...strangers.map((code) => ({ code, isRegistered: false })),
    ...orphans.map((code) => ({ code, isRegistered: false, lacksRecord })),
    ...registered.map((code) => ({ code, isRegistered: true })),
  ];
  return { outcome: 'counted', behind: tenants.length, tenants: tenants.slice(0, MOST_NAMED) };
}

/** Every code that the scope fields of these collections hold. */
async function ownersIn(
  { db, profile }: TenantDatabase,
  collections: ListedCollection[],
  signal: AbortSignal,
): Promise<string[]> {
  const names = collections.map(({ name }) => name);
  const ownership = new Ownership(profile, generateCode(profile), [], names);
  const codes = new Set<string>();
  for (const collection of collections) {
    const { kind, scope } = ownership.claimOn(collection);
    if (kind !== 'scoped' || scope.fields.length === 0) continue;
    const roots = scope.fields.map(({ path }) => path.split('.')[0]!);
    const keys = Object.fromEntries(roots.map((root) => [root, `$${root}`]));
    const pipeline = [{ $group: { _id: keys } }, { $replaceWith: '$_id' }];
    const command = { aggregate: collection.name, pipeline, allowDiskUse: true, cursor: {} };
    for await (const batch of readCursor(db, command, signal)) {
      for (const code of batch.flatMap((document) => scope.codesIn(document))) codes.add(code);
    }
  }
  return [...codes].sort().filter((code) => {
    try {
      checkCode(code, profile);
      return true;
    } catch {
      return false;
    }
  });
}
