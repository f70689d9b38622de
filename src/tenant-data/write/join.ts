import { byIdKey, idKeyOf, idOf, showValue } from '../../bson/identity.js';
import { Failure } from '../../runtime/errors.js';
import { insertDocuments } from '../mongo/insert.js';
import { joined } from '../ownership/membership.js';
import type { ClaimedCollection } from '../ownership/tenant-data.js';
import type { ImportContext } from '../plan/context.js';
import { reusedAmong, type UserDecision } from '../plan/users.js';
import { changeShared } from './change-shared.js';

/** Refuses, before any write, a reused user who cannot gain the tenant. */
export function checkCanJoin(
  { claim }: ClaimedCollection,
  joins: readonly Buffer[],
  users: readonly UserDecision[],
): void {
  const byId = byIdKey(reusedAmong(users));
  for (const entries of joins) joined(claim.scope, byId.get(idKeyOf(entries))!, entries);
}

/** Adds the tenant to existing documents. Each of `joins` has an `_id` and the entries to add. */
export async function joinDocuments(
  { target, request, work }: ImportContext,
  collection: ClaimedCollection,
  joins: readonly Buffer[],
): Promise<void> {
  const { scope } = collection.claim;
  const gone = await changeShared(target.db, collection, joins, (before, entries) => {
    if (scope.includes(before)) return undefined;
    const isAsDeleteLeftIt = request.mode === 'restore' && before.equals(scope.without(entries));
    return isAsDeleteLeftIt
      ? { before, after: entries, keepOrder: true }
      : { before, after: joined(scope, before, entries) };
  });
  if (gone.length === 0) return;
  if (request.mode === 'restore') {
    const alone = gone.map((one) => scope.alone(one));
    return insertDocuments(target.db, collection, alone, work);
  }
  throw new Failure('user_removed', 'A user that was to be reused has been removed. Start again.', {
    details: `Its _id was ${showValue(idOf(gone[0]!))}.`,
  });
}
