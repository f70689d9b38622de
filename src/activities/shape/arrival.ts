// What the check must know of the data that a job brings. Nothing is read until it asks.
import { idKeyOf, idOf } from '../../bson/identity.js';
import type { RawValue } from '../../bson/walker.js';
import type { ReadCollection } from '../../evolution/shape/stand-in.js';
import type { Report } from '../../report.js';
import * as engine from '../../tenant-data/index.js';
import { findAmong } from '../../tenant-data/mongo/cursor.js';
import { contentOf } from '../../tenant-data/move/shared-documents.js';
import { openImport } from '../../tenant-data/plan/context.js';
import { planUsers, reusedAmong } from '../../tenant-data/plan/users.js';
import type { TenantJob } from '../context/tenant-job.js';

export interface Arrival {
  source: () => Promise<engine.TenantSource>;
  /** The target's documents that the tenant will share, except those that it will overwrite. */
  shared: (collection: string) => AsyncIterable<Buffer[]>;
  /** A move's preflight, with the sizes of what it would migrate under its freeze. */
  move?: Report;
}

export function importArrival(
  source: engine.TenantSource,
  target: engine.TenantDatabase,
  request: engine.ImportRequest,
  work: engine.Work,
): Arrival {
  let reused: Promise<RawValue[]> | undefined;
  const findReused = async (): Promise<RawValue[]> => {
    const { users } = await planUsers(await openImport(source, target, request, work));
    return reusedAmong(users).map(idOf);
  };
  return {
    source: () => Promise.resolve(source),
    shared: notingEmpty(async function* (name) {
      if (request.mode === 'restore') {
        for await (const { theirs } of meetingById(source, target, name, work)) yield theirs;
      } else if (source.collections.find((one) => one.name === name)?.claim.role === 'users') {
        yield* findAmong(target.db, name, '_id', await (reused ??= findReused()), {}, work.signal);
      }
    }),
  };
}

export function moveArrival(tenant: TenantJob, move: Report, work: engine.Work): Arrival {
  let opened: Promise<engine.TenantSource> | undefined;
  const open = async (): Promise<engine.TenantSource> => {
    const { database, code } = await tenant.source();
    const choice = { ...tenant.selection, purpose: 'move', withExcluded: true } as const;
    const live = await engine.liveSource(database, code, choice, work);
    // Not at one moment, which the server would forget before a large tenant has been read.
    const collections = live.collections.map((one) => ({
      ...one,
      read: () => live.tenantData.read(one),
    }));
    return { ...live, collections };
  };
  const source = (): Promise<engine.TenantSource> => (opened ??= open());
  return {
    source,
    move,
    shared: notingEmpty(async function* (name) {
      const { database } = await tenant.target();
      const met = move.sharedDocuments?.filter(({ collection }) => collection === name) ?? [];
      // Where both sides win some, the report does not say which, so all are taken to stay.
      const overwrites = met.length > 0 && met.every(({ winner }) => winner === 'source');
      for await (const { theirs, alike } of meetingById(await source(), database, name, work)) {
        yield overwrites ? alike : theirs;
      }
    }),
  };
}

export function readerOf({ collections }: engine.TenantSource): ReadCollection {
  return (name) => collections.find((one) => one.name === name)?.read() ?? [];
}

/** Most collections share nothing, and are read once however many migrations ask. */
function notingEmpty(read: Arrival['shared']): Arrival['shared'] {
  const empty = new Set<string>();
  return async function* (name) {
    if (empty.has(name)) return;
    let count = 0;
    for await (const batch of read(name)) {
      count += batch.length;
      yield batch;
    }
    if (count === 0) empty.add(name);
  };
}

/**
 * The target's copies of the tenant's documents, unless they are its alone there. `alike` are those
 * with the source's content.
 */
async function* meetingById(
  source: engine.TenantSource,
  { db }: engine.TenantDatabase,
  name: string,
  { signal }: engine.Work,
): AsyncGenerator<{ theirs: Buffer[]; alike: Buffer[] }> {
  const collection = source.collections.find((one) => one.name === name);
  if (collection?.type !== 'collection' || collection.claim.kind !== 'scoped') return;
  const { scope } = collection.claim;
  for await (const batch of collection.read()) {
    for await (const found of findAmong(db, name, '_id', batch.map(idOf), {}, signal)) {
      const theirs = found.filter((one) => scope.standing(one) !== 'sole');
      if (theirs.length === 0) continue;
      const ours = new Map(batch.map((one) => [idKeyOf(one), one]));
      const isAlike = (one: Buffer): boolean =>
        contentOf(scope, one) === contentOf(scope, ours.get(idKeyOf(one)) ?? one);
      yield { theirs, alike: theirs.filter(isAlike) };
    }
  }
}
