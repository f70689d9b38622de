import { firstOf } from '../../bson/batches.js';
import { listIndexes } from '../mongo/catalog.js';
import { ANY_ONE } from '../mongo/cursor.js';
import { unindexedKeys } from '../ownership/advice.js';
import { relationsOf } from '../ownership/links.js';
import type { ClaimedCollection } from '../ownership/tenant-data.js';
import type { Evidence } from './evidence.js';
import type { MissingIndex } from './inspection.js';
import type { Sampler } from './sampler.js';

/** The indexes that finding a tenant's documents in this collection would use, in it or its parents. */
export async function missingIndexesFor(
  sampler: Sampler,
  claimed: ClaimedCollection,
  { collections }: Evidence,
): Promise<MissingIndex[]> {
  const { name, type } = claimed;
  const summaryOf = (wanted: string): Evidence['collections'][number] | undefined =>
    collections.find((one) => one.name === wanted);
  const missing: MissingIndex[] = [];
  for (const key of new Set(unindexedKeys(claimed, await listIndexes(sampler.db, claimed)))) {
    const path = key.replace(/\.\$\*\*$/, '');
    const query = { filter: { [path]: { $exists: true } }, ...ANY_ONE };
    const isUsed =
      summaryOf(name)?.fields.has(path) ?? !!(await firstOf(sampler.find(name, query)));
    // A time series cannot have a wildcard index.
    if (isUsed && (path === key || type !== 'timeseries')) missing.push(indexOn(name, key));
  }
  for (const { collection, path } of relationsOf(claimed).map(({ parent }) => parent)) {
    const parent = summaryOf(collection);
    if (path !== '_id' && parent?.fields.has(path) && !parent.indexed.has(path))
      missing.push(indexOn(collection, path));
  }
  return missing;
}

function indexOn(collection: string, path: string): MissingIndex {
  const key = { [path]: 1 as const };
  const command = `db.getCollection(${JSON.stringify(collection)}).createIndex(${JSON.stringify(key)})`;
  return { collection, key, command };
}
