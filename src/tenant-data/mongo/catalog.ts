import type { Db } from 'mongodb';
import {
  portableIndexes,
  type CollectionDefinition,
  type CollectionType,
} from '../../archive/dump.js';
import { collect, firstOf } from '../../bson/batches.js';
import { EMPTY_DOCUMENT, getField, getPath, textOf } from '../../bson/edit.js';
import { Refusal } from '../../runtime/errors.js';
import { knownOptions } from './collection-options.js';
import { ANY_ONE, find, readCursor } from './cursor.js';
import { toDriverDocument } from './driver-values.js';
import { serverCode } from './retries.js';
import { DURABLE } from './write-command.js';

export const NAMESPACE_NOT_FOUND = 26;
const NAMESPACE_EXISTS = 48;

/** A collection as `listCollections` describes it. Its indexes take a further call. */
export type ListedCollection = Omit<CollectionDefinition, 'indexes'>;

export async function listCollections(db: Db, name?: string): Promise<ListedCollection[]> {
  const filter = name === undefined ? {} : { name };
  const entries = await collect(readCursor(db, { listCollections: 1, filter }));
  return entries
    .map((entry) => ({
      name: textOf(getField(entry, 'name')) ?? '',
      type: (textOf(getField(entry, 'type')) ?? 'collection') as CollectionType,
      options: getField(entry, 'options')?.bytes ?? EMPTY_DOCUMENT,
    }))
    .sort((a, b) => (a.name < b.name ? -1 : 1));
}

/** Index specs without the `_id` index, `v` and `ns`. Those that are still being built are among them. */
export async function listIndexes(db: Db, collection: ListedCollection): Promise<Buffer[]> {
  return portableIndexes(await indexEntries(db, collection));
}

/** The names of the indexes that are still being built, in one list for each build. */
export async function listIndexBuilds(db: Db, collection: ListedCollection): Promise<string[][]> {
  const builds = new Map<string, string[]>();
  for (const entry of await indexEntries(db, collection, { includeBuildUUIDs: true })) {
    const build = getField(entry, 'buildUUID')?.bytes.toString('hex');
    const name = textOf(getPath(entry, 'spec.name'));
    if (build && name) builds.set(build, [...(builds.get(build) ?? []), name]);
  }
  return [...builds.values()];
}

async function indexEntries(db: Db, collection: ListedCollection, how = {}): Promise<Buffer[]> {
  if (collection.type === 'view') return [];
  try {
    return await collect(readCursor(db, { listIndexes: collection.name, ...how }));
  } catch (error) {
    if (serverCode(error) === NAMESPACE_NOT_FOUND) return [];
    throw error;
  }
}

export async function createCollection(
  db: Db,
  { name, type, options }: ListedCollection,
): Promise<void> {
  try {
    const fields = Object.fromEntries(toDriverDocument(knownOptions(options).options));
    await db.command({ create: name, ...fields, writeConcern: DURABLE });
  } catch (error) {
    const [existing] =
      serverCode(error) === NAMESPACE_EXISTS ? await listCollections(db, name) : [];
    if (existing?.type !== type) throw error;
  }
}

export async function dropCollection(db: Db, name: string): Promise<void> {
  try {
    await db.command({ drop: name, writeConcern: DURABLE });
  } catch (error) {
    if (serverCode(error) !== NAMESPACE_NOT_FOUND) throw error;
  }
}

export async function isEmpty(db: Db, name: string): Promise<boolean> {
  return !(await firstOf(find(db, name, ANY_ONE)));
}

/** A mistyped database name looks like an empty database, and must not pass for a clean one. */
export function requireCollections(db: Db, collections: readonly ListedCollection[]): void {
  if (collections.length > 0) return;
  throw new Refusal(
    'database_not_found',
    `The database "${db.databaseName}" does not exist. Check the name in the connection string.`,
  );
}

export function indexName(spec: Buffer): string {
  return textOf(getField(spec, 'name')) ?? '';
}

export function isCapped(collection: Pick<ListedCollection, 'options'>): boolean {
  return getField(collection.options, 'capped')?.bytes[0] === 1;
}

export function metaFieldOf(collection: ListedCollection): string | undefined {
  return textOf(getPath(collection.options, 'timeseries.metaField'));
}
