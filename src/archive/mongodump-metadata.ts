// What mongodump records of a collection, in a `.metadata.json` file or an archive's prelude.
import { EMPTY_DOCUMENT, getField, itemsOf, textOf } from '../bson/edit.js';
import { BsonType, type RawValue } from '../bson/walker.js';
import { chunksOf, type DumpFile, type Reading } from './dump-file.js';
import { portableIndexes, type CollectionDefinition } from './dump.js';
import { damaged, unsupported } from './refusals.js';

/** Before MongoDB 8.3, the rows of time series `x` are dumped as `system.buckets.x`. */
export const BUCKETS_PREFIX = 'system.buckets.';

/** `path` is for messages. Old versions leave out the name, and `name` then stands. */
export function definitionOf(metadata: Buffer, name: string, path: string): CollectionDefinition {
  const part = (key: string, type: number): Buffer => {
    const value = getField(metadata, key);
    if (!value || value.type === BsonType.null) return EMPTY_DOCUMENT;
    if (value.type !== type) throw damaged(path, `its field ${key} is wrong`);
    return value.bytes;
  };
  const options = part('options', BsonType.document);
  const isView = getField(options, 'viewOn') !== undefined;
  return {
    name: textOf(getField(metadata, 'collectionName')) || name,
    type: getField(options, 'timeseries') ? 'timeseries' : isView ? 'view' : 'collection',
    options,
    indexes: dumpedIndexes(itemsOf(part('indexes', BsonType.array)), path),
  };
}

export function isIndexSpec(document: Buffer): boolean {
  return getField(document, 'key')?.type === BsonType.document && !getField(document, '_id');
}

/** `path` is for messages. */
export function dumpedIndexes(specs: RawValue[], path: string): Buffer[] {
  if (!specs.every(({ type, bytes }) => type === BsonType.document && isIndexSpec(bytes))) {
    throw damaged(path, 'it holds an index with no key');
  }
  return portableIndexes(specs.map(({ bytes }) => bytes));
}

/** mongodump escapes names as a URL's query does, so a plus is a space. */
export function unescapeName(stem: string): string {
  try {
    return decodeURIComponent(stem.replaceAll('+', ' '));
  } catch {
    return stem;
  }
}

/**
 * The `read` of a time series that mongodump saved, in the server's internal buckets. It refuses
 * only when it is read and is not empty, so that the rest of the dump stays usable.
 */
// eslint-disable-next-line require-yield
export async function* refuseBuckets(
  name: string,
  buckets: DumpFile,
  reading: Reading,
): AsyncGenerator<Buffer[]> {
  for await (const chunk of chunksOf(buckets, reading)) {
    if (chunk.length === 0) continue;
    throw unsupported(
      name,
      'it is a time series, which mongodump saves as internal buckets',
      'Dump to a folder, and put a mongoexport of this collection in place of its .bson file.',
    );
  }
}
