import type { Db } from 'mongodb';
import type { CollectionDefinition, CollectionType } from '../../archive/dump.js';
import { editDocument, EMPTY_DOCUMENT, getField, getPath, textOf } from '../../bson/edit.js';
import { collect, readCursor } from './cursor.js';
import { toDriverDocument } from './driver-values.js';
import { serverCode } from './retries.js';
import { DURABLE } from './write-command.js';

const NAMESPACE_NOT_FOUND = 26;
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

/** Index specs without the `_id` index, `v` and `ns`. */
export async function listIndexes(db: Db, collection: ListedCollection): Promise<Buffer[]> {
  if (collection.type === 'view') return [];
  try {
    const specs = await collect(readCursor(db, { listIndexes: collection.name }));
    return specs
      .filter((spec) => indexName(spec) !== '_id_' && !getField(spec, 'clustered'))
      .map((spec) =>
        editDocument(spec, (field) => (['v', 'ns'].includes(field.key()) ? null : undefined)),
      );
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
    const fields = Object.fromEntries(toDriverDocument(options));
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

export function indexName(spec: Buffer): string {
  return textOf(getField(spec, 'name')) ?? '';
}

export function isCapped(collection: ListedCollection): boolean {
  return getField(collection.options, 'capped')?.bytes[0] === 1;
}

export function metaFieldOf(collection: ListedCollection): string | undefined {
  return textOf(getPath(collection.options, 'timeseries.metaField'));
}
