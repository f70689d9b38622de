// Atlas Search and Vector Search indexes live outside the server, and `listIndexes` omits them.
import type { Db, MongoClient } from 'mongodb';
import type { Warning } from '../../report.js';
import { NAMESPACE_NOT_FOUND, type ListedCollection } from './catalog.js';
import { isTransient, serverCode } from './retries.js';

/** The ways in which servers of different versions say that they have no search. */
const NO_SEARCH = new Set([40324, 6047401, 31082, 59, 115]);

const withoutSearch = new WeakSet<MongoClient>();

/** Names the collection's search indexes, except those that `target` has under the same name. */
export async function searchIndexWarnings(
  db: Db,
  { name, type }: ListedCollection,
  target?: Db,
): Promise<Warning[]> {
  const names = type === 'collection' ? await searchIndexesOf(db, name) : [];
  if (!names) {
    const message = `The search indexes of "${name}" could not be listed. If it has any, they are not carried.`;
    return [{ code: 'search_indexes_unknown', message }];
  }
  const present = target && names.length > 0 ? await searchIndexesOf(target, name) : [];
  return names
    .filter((index) => !present?.includes(index))
    .map((index) => ({
      code: 'search_index_not_carried',
      message: `The search index "${index}" of "${name}" is not carried. Create it wherever the tenant's data goes and it is missing.`,
    }));
}

async function searchIndexesOf(db: Db, collection: string): Promise<string[] | undefined> {
  if (withoutSearch.has(db.client)) return [];
  try {
    const indexes = await db.collection(collection).listSearchIndexes().toArray();
    return indexes.map(({ name }) => name);
  } catch (error) {
    const code = serverCode(error);
    if (code === undefined || isTransient(error)) throw error;
    if (NO_SEARCH.has(code)) withoutSearch.add(db.client);
    return NO_SEARCH.has(code) || code === NAMESPACE_NOT_FOUND ? [] : undefined;
  }
}
