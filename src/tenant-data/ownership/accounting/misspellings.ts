// Names in a profile that the database does not have, although it has one that is nearly the same.
// A name with nothing near it may be of a collection or a field that has yet to be written.
import { collect, firstOf } from '../../../bson/batches.js';
import { getField, textOf } from '../../../bson/edit.js';
import { ANY_ONE, readCursor } from '../../mongo/cursor.js';
import { collectionsNamedIn, pathsNamedIn } from '../../profile/names.js';
import { nearestName } from '../../profile/nearest-name.js';
import { invalidProfile } from '../../profile/parse.js';
import type { TenantData } from '../tenant-data.js';

/** At each end of a collection, since the newest documents may have fields that the oldest lack. */
const DOCUMENTS_TO_SAMPLE = 100;
const MOST_FIELD_NAMES = 2000;

export async function refuseMisspellings(tenantData: TenantData): Promise<void> {
  if (tenantData.ownership.profile.version === 1) return;
  const problems = [...misspeltCollections(tenantData), ...(await misspeltPaths(tenantData))];
  if (problems.length > 0) throw invalidProfile([...new Set(problems)]);
}

function misspeltCollections(tenantData: TenantData): string[] {
  const { profile } = tenantData.ownership;
  const existing = tenantData.collections
    .filter(({ claim }) => claim.kind === 'scoped' || claim.kind === 'global')
    .map(({ name }) => name);
  const withoutEntry = existing.filter((name) => !profile.collections.has(name));
  return collectionsNamedIn(profile, existing).flatMap(({ entry, name }) => {
    if (tenantData.get(name)) return [];
    // Two names that each have an entry are two collections.
    const near = nearestName(name, profile.collections.has(name) ? withoutEntry : existing);
    if (!near) return [];
    return (
      `${entry}: there is no collection "${name}", but there is "${near}". Correct the name, ` +
      'or if both are meant, give each an entry under "collections"'
    );
  });
}

async function misspeltPaths(tenantData: TenantData): Promise<string[]> {
  const scoped = tenantData.collections
    .filter(({ type, claim }) => type !== 'view' && claim.kind === 'scoped')
    .map(({ name }) => name);
  const named = pathsNamedIn(tenantData.ownership.profile, scoped)
    .filter(({ path }) => path !== '_id')
    .map((one) => ({ ...one, collections: one.collections.filter((at) => scoped.includes(at)) }));
  const fields = new FieldNames(tenantData);
  const problems: string[] = [];
  for (const { entry, path, collections } of named) {
    const siblings = named.filter((other) => other.entry === entry).map((other) => other.path);
    const found = await findNearPath(fields, path, collections, siblings);
    if (!found || (await anyHas(tenantData, collections, path))) continue;
    problems.push(
      `${entry}: no document in "${found.collection}" has "${path}", but some have "${found.path}". ` +
        'Correct the path, or take it out',
    );
  }
  return problems;
}

/** Paths that one entry names side by side, such as `tenantId` and `tenantIds`, are meant to differ. */
async function findNearPath(
  fields: FieldNames,
  path: string,
  collections: readonly string[],
  siblings: readonly string[],
): Promise<{ collection: string; path: string } | undefined> {
  let found: { collection: string; path: string } | undefined;
  for (const collection of collections) {
    const near = await fields.nearestPath(collection, path);
    if (near === path) return undefined;
    const isSibling = siblings.some((other) => `${other}.`.startsWith(`${near}.`));
    if (near && !isSibling) found ??= { collection, path: near };
  }
  return found;
}

/** This may read every document, so it only confirms what a sample has suggested. */
async function anyHas(
  tenantData: TenantData,
  collections: readonly string[],
  path: string,
): Promise<boolean> {
  const query = { filter: { [path]: { $exists: true } }, ...ANY_ONE };
  for (const name of collections) if (await firstOf(tenantData.finder()(name, query))) return true;
  return false;
}

/** The names of fields in a sample of each collection. The server sends no values. */
class FieldNames {
  private readonly known = new Map<string, string[]>();

  constructor(private readonly tenantData: TenantData) {}

  /** The path itself where the sample has it, or else one that is nearly the same at each step. */
  async nearestPath(collection: string, path: string): Promise<string | undefined> {
    const steps: string[] = [];
    for (const step of path.split('.')) {
      let names = await this.under(collection, steps, 1);
      if (!names.includes(step)) names = [...names, ...(await this.under(collection, steps, -1))];
      const meant = names.includes(step) ? step : nearestName(step, names);
      if (meant === undefined) return undefined;
      steps.push(meant);
    }
    return steps.join('.');
  }

  private async under(collection: string, steps: string[], direction: 1 | -1): Promise<string[]> {
    const key = JSON.stringify([collection, steps, direction]);
    if (!this.known.has(key)) this.known.set(key, await this.read(collection, steps, direction));
    return this.known.get(key)!;
  }

  private async read(collection: string, steps: string[], direction: 1 | -1): Promise<string[]> {
    const hasIdIndex = this.tenantData.get(collection)!.type === 'collection';
    const pipeline = [
      ...(hasIdIndex ? [{ $sort: { _id: direction } }] : []),
      { $limit: DOCUMENTS_TO_SAMPLE },
      { $project: { value: '$$ROOT' } },
      ...steps.flatMap((step) => [
        { $project: { value: `$value.${step}` } },
        { $unwind: '$value' },
      ]),
      { $match: { $expr: { $eq: [{ $type: '$value' }, 'object'] } } },
      { $project: { field: { $objectToArray: '$value' } } },
      { $unwind: '$field' },
      { $group: { _id: '$field.k' } },
      { $sort: { _id: 1 } },
      { $limit: MOST_FIELD_NAMES },
    ];
    const command = { aggregate: collection, pipeline, cursor: {} };
    const rows = await collect(readCursor(this.tenantData.db, command));
    const names = rows.flatMap((row) => textOf(getField(row, '_id')) ?? []);
    // No path of a profile can go through such a name.
    return names.filter((name) => !/^\$|\./.test(name));
  }
}
