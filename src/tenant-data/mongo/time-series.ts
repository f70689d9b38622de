// How a time series differs from a collection.
import type { Document } from 'mongodb';
import { buildDocument, documentValue, getField } from '../../bson/edit.js';
import { idKeyOf, withSortedFields } from '../../bson/identity.js';
import { Refusal } from '../../runtime/errors.js';
import type { ClaimedCollection } from '../ownership/tenant-data.js';
import { metaFieldOf, type ListedCollection } from './catalog.js';

/** The server deletes time series rows only by their meta field. */
export function checkOwnerIsInMetaField(
  collection: ClaimedCollection,
  rows: readonly Buffer[],
): void {
  if (collection.type !== 'timeseries' || collection.claim.kind === 'namespaced') return;
  const metaField = metaFieldOf(collection);
  const isRemovable = (row: Buffer): boolean => {
    const meta = metaField === undefined ? undefined : getField(row, metaField);
    const { scope } = collection.claim;
    return (
      !!meta &&
      scope.standing(row) === 'sole' &&
      scope.includes(buildDocument([[metaField!, meta]]))
    );
  };
  if (rows.every(isRemovable)) return;
  throw new Refusal(
    'time_series_owner',
    'It is a time series whose rows do not name this tenant alone under the meta field, so the ' +
      'server could not remove them. Leave it out, or list it as excluded in the tenancy profile.',
  );
}

/** The part of the tenant's filter that a delete on a time series may use. */
export function metaFieldFilter(collection: ClaimedCollection): Document {
  const branches = collection.claim.scope.filter().$or;
  const isUnderMeta = (branch: Document): boolean =>
    Object.keys(branch)[0]!.split('.')[0] === metaFieldOf(collection);
  return { $or: branches.filter(isUnderMeta) };
}

/** A time series keeps its rows' values, and not the order of their fields. */
export function asStored(collection: ListedCollection, document: Buffer): Buffer {
  return collection.type === 'timeseries'
    ? withSortedFields(documentValue(document)).bytes
    : document;
}

/** What tells a document from the others in its collection. Rows need not have distinct ids, or any. */
export function identityOf(collection: ListedCollection, document: Buffer): Buffer | string {
  return collection.type === 'timeseries' ? asStored(collection, document) : idKeyOf(document);
}
