// The options that a collection is made with. They come from other servers and from files.
import { editContainer, editDocument, getField, getPath } from '../../bson/edit.js';
import { BsonType } from '../../bson/walker.js';
import { withoutCollationVersion } from './collation.js';

export const VALIDATION_OPTIONS = ['validator', 'validationLevel', 'validationAction'];

const KNOWN = new Set([
  ...['capped', 'size', 'max', 'collation', 'clusteredIndex', 'expireAfterSeconds', 'timeseries'],
  ...['viewOn', 'pipeline', 'changeStreamPreAndPostImages', 'storageEngine', 'indexOptionDefaults'],
  ...VALIDATION_OPTIONS,
]);
const BUCKET_SIZES = ['bucketMaxSpanSeconds', 'bucketRoundingSeconds'];
const KNOWN_OF_TIME_SERIES = new Set(['timeField', 'metaField', 'granularity', ...BUCKET_SIZES]);

/** The options that we know, and the names of the others. */
export function knownOptions(all: Buffer): { options: Buffer; dropped: string[] } {
  const dropped: string[] = [];
  const drop = (name: string): null => {
    dropped.push(name);
    return null;
  };
  const options = editDocument(withoutCollationVersion(all), (option) => {
    const name = option.key();
    if (!KNOWN.has(name)) return drop(name);
    // Servers list what follows from other options, and do not all take it back.
    if (name === 'clusteredIndex' && getField(all, 'timeseries')) return null;
    if (name !== 'timeseries' || option.type !== BsonType.document) return undefined;
    return editContainer(option, (part) => {
      if (!KNOWN_OF_TIME_SERIES.has(part.key())) return drop(`timeseries.${part.key()}`);
      const follows = BUCKET_SIZES.includes(part.key()) && getPath(all, 'timeseries.granularity');
      return follows ? null : undefined;
    });
  });
  return { options, dropped };
}
