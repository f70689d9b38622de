import type { Db } from 'mongodb';
import { byIdKey, idKeyOf, idOf } from '../../bson/identity.js';
import { Unavailable } from '../../runtime/errors.js';
import type { ListedCollection } from '../mongo/catalog.js';
import { changeExactly, type Change } from '../mongo/changes.js';
import { findAmong } from '../mongo/cursor.js';

const MOST_ROUNDS = 10;

/**
 * Changes the stored documents that have the ids of `given`, and looks again for as long as their
 * other owners get in between. Returns those of `given` that are not stored.
 */
export async function changeShared(
  db: Db,
  collection: ListedCollection,
  given: readonly Buffer[],
  changeOf: (stored: Buffer, given: Buffer) => Change | undefined,
  beforeWrite?: () => Promise<void>,
): Promise<Buffer[]> {
  for (let round = 0; round < MOST_ROUNDS; round++) {
    const absent = byIdKey(given);
    let missed = 0;
    for await (const batch of findAmong(db, collection.name, '_id', given.map(idOf))) {
      const changes = batch.flatMap((stored) => {
        const key = idKeyOf(stored);
        const match = absent.get(key);
        absent.delete(key);
        return (match && changeOf(stored, match)) ?? [];
      });
      await beforeWrite?.();
      missed += changes.length - (await changeExactly(db, collection, changes));
    }
    if (missed === 0) return [...absent.values()];
  }
  throw new Unavailable('document_busy', "A shared document's owners keep changing. Try again.");
}
