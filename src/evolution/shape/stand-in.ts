// Lets a definition's `progress` count documents that are in no collection, such as an archive's.
// The server still judges each filter: the documents go to it inside a query, and nothing is written.
import type { Db, Document } from 'mongodb';
import { inGroups } from '../../bson/batches.js';
import { toDriverDocument } from '../../tenant-data/mongo/driver-values.js';
import type { Scope, Tenant } from '../batch.js';
import type { LoadedDefinition } from '../load-definitions.js';
import { countProgress } from './count.js';

const IN_ONE_QUERY = { items: 10_000, bytes: 4 * 1024 * 1024 };

export type ReadCollection = (name: string) => AsyncIterable<Buffer[]> | Iterable<Buffer[]>;

type Count = (name: string, filter: Document) => Promise<number>;

/** What a definition is seen to work on. */
export interface Reach {
  collections: string[];
  /** It goes past `owned`, so nothing but its own filters keeps it to the tenant. */
  usesDb: boolean;
}

/** It can only count. A `progress` that does anything else with it throws. */
export function standIn(server: Db, read: ReadCollection, scope: Scope): Scope {
  const count: Count = async (name, filter) => {
    let total = 0;
    for await (const batch of read(name)) {
      for (const group of inGroups(batch, IN_ONE_QUERY, ({ length }) => length)) {
        scope.signal.throwIfAborted();
        const documents = { $documents: { $literal: group.map(toDriverDocument) } };
        const pipeline = [documents, { $match: filter }, { $count: 'count' }];
        const [found] = await server.aggregate(pipeline).toArray();
        total += Number(found?.count ?? 0);
      }
    }
    return total;
  };
  return { ...clientOver(count), ...scope };
}

/** Runs `progress` over no documents, to see what it asks for. */
export async function reachOf(
  definition: LoadedDefinition,
  tenant: Tenant,
  signal: AbortSignal,
): Promise<Reach> {
  if (definition.store.kind !== 'mongodb') return { collections: [], usesDb: false };
  const names = new Set<string>();
  let usesDb = false;
  const { owned, db } = clientOver(
    () => Promise.resolve(0),
    (name) => names.add(name),
  );
  const watched = new Proxy(db, {
    get(target, key): unknown {
      usesDb = true;
      return Reflect.get(target, key);
    },
  });
  const scope = {
    owned,
    db: watched,
    tenant: definition.about.global ? undefined : tenant,
    signal,
  };
  await countProgress(definition, scope, false).catch(() => signal.throwIfAborted());
  return { collections: [...names], usesDb };
}

function clientOver(count: Count, onOpen?: (name: string) => void): { owned: object; db: object } {
  const open =
    (method: string) =>
    (name: string): object => {
      onOpen?.(name);
      return { [method]: (filter: Document = {}) => count(name, filter) };
    };
  return { owned: open('count'), db: { collection: open('countDocuments') } };
}
