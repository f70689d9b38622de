import type { Document } from 'mongodb';
import { getField, setPath } from '../../bson/edit.js';
import { toDriverDocument } from './driver-values.js';

/**
 * Of an index's spec or a collection's options. A server lists the version of ICU that it was built
 * with, and refuses any other, so the target must fill in its own.
 */
export function withoutCollationVersion(definition: Buffer): Buffer {
  return setPath(definition, 'collation.version', null);
}

/** The collation under which a query compares texts as the index does. */
export function queryCollationOf(spec: Buffer): Document {
  const collation = getField(withoutCollationVersion(spec), 'collation');
  return collation ? toDriverDocument(collation.bytes) : { locale: 'simple' };
}
