import { equalityKey, idOf, showValue } from '../../bson/identity.js';
import { Failure, Unavailable } from '../../errors.js';
import type { Holding } from '../holdings.js';
import { changeExactly, type Change } from '../mongo/changes.js';
import { findAmong } from '../mongo/cursor.js';
import { insertDocuments } from '../mongo/insert.js';
import { joined } from '../ownership/membership.js';
import type { ImportContext } from './routes.js';

const MOST_ROUNDS = 10;

/** Adds the tenant to existing documents. Each of `joins` has an `_id` and the entries to add. */
export async function joinDocuments(
  { target, request, work }: ImportContext,
  collection: Holding,
  joins: readonly Buffer[],
): Promise<void> {
  const { scope } = collection.claim;
  for (let round = 0; round < MOST_ROUNDS; round++) {
    const absent = new Map(joins.map((entries) => [equalityKey(idOf(entries)), entries]));
    let isRaced = false;
    for await (const batch of findAmong(target.db, collection.name, '_id', joins.map(idOf))) {
      const changes = batch.flatMap((before): Change[] => {
        const key = equalityKey(idOf(before));
        const entries = absent.get(key);
        absent.delete(key);
        if (!entries || scope.includes(before)) return [];
        const isAsDeleteLeftIt =
          request.mode === 'restore' && before.equals(scope.without(entries));
        return isAsDeleteLeftIt
          ? [{ before, after: entries, keepOrder: true }]
          : [{ before, after: joined(scope, before, entries) }];
      });
      isRaced ||= (await changeExactly(target.db, collection, changes)) < changes.length;
    }
    if (isRaced) continue;

    const gone = [...absent.values()];
    if (gone.length === 0) return;
    if (request.mode === 'restore') {
      return insertDocuments(
        target.db,
        collection,
        gone.map((one) => scope.alone(one)),
        work,
      );
    }
    throw new Failure(
      'user_removed',
      'A user that was to be reused has been removed. Start again.',
      {
        details: `Its _id was ${showValue(idOf(gone[0]!))}.`,
      },
    );
  }
  throw new Unavailable('document_busy', "A shared document's owners keep changing. Try again.");
}
