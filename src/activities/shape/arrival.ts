// What the check must know of the data that a job brings. Nothing is read until it asks.
import { equalityKey, idOf } from '../../bson/identity.js';
import type { RawValue } from '../../bson/walker.js';
import type { ReadCollection } from '../../evolution/shape/stand-in.js';
import type { Report } from '../../report.js';
import * as engine from '../../tenant-data/index.js';
import { findAmong } from '../../tenant-data/mongo/cursor.js';
import { openImport } from '../../tenant-data/plan/context.js';
import { planUsers, reusedAmong } from '../../tenant-data/plan/users.js';
import type { TenantJob } from '../context/tenant-job.js';

export interface Arrival {
  source: () => Promise<engine.TenantSource>;
  /** The documents that the tenant will share with those who are in the target already. */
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
    async *shared(name) {
      if (request.mode === 'restore') {
        for await (const { theirs } of meetingById(source, target, name, work)) yield theirs;
      } else if (source.collections.find((one) => one.name === name)?.claim.role === 'users') {
        yield* findAmong(target.db, name, '_id', await (reused ??= findReused()), {}, work.signal);
      }
    },
  };
}

export function moveArrival(tenant: TenantJob, move: Report, work: engine.Work): Arrival {
  let opened: Promise<engine.TenantSource> | undefined;
  const open = async (): Promise<engine.TenantSource> => {
    const { database, code } = await tenant.source();
    const choice = { ...tenant.selection, purpose: 'move', withExcluded: true } as const;
    return engine.liveSource(database, code, choice, work);
  };
  const source = (): Promise<engine.TenantSource> => (opened ??= open());
  return {
    source,
    move,
    async *shared(name) {
      const { database } = await tenant.target();
      const overwrites = move.sharedDocuments?.some(
        ({ collection, winner }) => collection === name && winner === 'source',
      );
      for await (const { ours, theirs } of meetingById(await source(), database, name, work)) {
        yield overwrites ? [...ours, ...theirs] : theirs;
      }
    },
  };
}

export function readerOf({ collections }: engine.TenantSource): ReadCollection {
  return (name) => collections.find((one) => one.name === name)?.read() ?? [];
}

/** Both copies of the documents that the target has too, unless they are the tenant's alone there. */
async function* meetingById(
  source: engine.TenantSource,
  { db }: engine.TenantDatabase,
  name: string,
  { signal }: engine.Work,
): AsyncGenerator<{ ours: Buffer[]; theirs: Buffer[] }> {
  const collection = source.collections.find((one) => one.name === name);
  if (collection?.type !== 'collection' || collection.claim.kind !== 'scoped') return;
  for await (const batch of collection.read()) {
    for await (const found of findAmong(db, name, '_id', batch.map(idOf), {}, signal)) {
      const theirs = found.filter((one) => collection.claim.scope.standing(one) !== 'sole');
      const keys = new Set(theirs.map((one) => equalityKey(idOf(one))));
      const ours = batch.filter((one) => keys.has(equalityKey(idOf(one))));
      if (theirs.length > 0) yield { ours, theirs };
    }
  }
}
