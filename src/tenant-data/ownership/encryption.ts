// Queryable Encryption. The server takes such documents only from a client that holds the keys.
import { getField, getPath, itemsOf, textOf } from '../../bson/edit.js';
import { BsonType } from '../../bson/walker.js';
import { Refusal } from '../../runtime/errors.js';
import type { ListedCollection } from '../mongo/catalog.js';
import type { ClaimedCollection } from './tenant-data.js';

export function isEncrypted({ options }: ListedCollection): boolean {
  return getField(options, 'encryptedFields') !== undefined;
}

/** `hasOwn` says whether the tenant was found there, which proves nothing if its key is encrypted. */
export function refuseEncrypted(collection: ClaimedCollection, hasOwn = true): void {
  if (!isEncrypted(collection)) return;
  if (!hasOwn && collection.claim.kind !== 'namespaced' && !hidesOwners(collection)) return;
  throw new Refusal(
    'encrypted_collection',
    'It uses Queryable Encryption, so only a client with its keys can write its documents, or put them back. ' +
      'Leave it out (excludeCollections; for a delete, list it as excluded in the tenancy profile), and let the application deal with it.',
  );
}

function hidesOwners({ options, claim }: ClaimedCollection): boolean {
  const fields = getPath(options, 'encryptedFields.fields');
  const encrypted = (fields?.type === BsonType.array ? itemsOf(fields.bytes) : [])
    .filter(({ type }) => type === BsonType.document)
    .map(({ bytes }) => textOf(getField(bytes, 'path')));
  return [...claim.scope.fields, ...claim.links].some(({ path }) =>
    encrypted.some((one) => `${path}.`.startsWith(`${one}.`)),
  );
}
