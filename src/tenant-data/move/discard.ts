import { equalityKey, idOf } from '../../bson/identity.js';
import { Holdings } from '../holdings.js';
import type { Lease } from '../lease.js';
import { changeExactly } from '../mongo/changes.js';
import { findAmong } from '../mongo/cursor.js';
import { withRetries } from '../mongo/retries.js';
import { takeBack } from '../target/take-back.js';
import type { Work } from '../work.js';
import { MoveRecord } from './record.js';
import { contentOf, withContentOf } from './shared-documents.js';

/** Takes everything that the move wrote out of the target. Release the lease afterwards. */
export function discardMove(lease: Lease, work: Work): Promise<void> {
  return withRetries(work, async () => {
    await lease.beginUndo();
    const record = await MoveRecord.load(lease.journal);
    if (!record.facts.begun) return;
    await revertSharedContent(lease, record, work);
    await takeBack(lease, record.footprint(), work);
  });
}

/** Content that was carried into a neighbour's document goes back, unless it has changed again. */
async function revertSharedContent(lease: Lease, record: MoveRecord, work: Work): Promise<void> {
  const holdings = await Holdings.openTenantOrWhole(lease.database, lease.code, work);
  for (const collection of holdings.collections) {
    const { scope } = collection.claim;
    const changed = record.joinedIn(collection.name).filter(({ agreed }) => agreed.length > 1);
    const originals = changed.map(({ original }) => Buffer.from(original, 'base64'));
    const byId = new Map(originals.map((original) => [equalityKey(idOf(original)), original]));
    for await (const batch of findAmong(holdings.db, collection.name, '_id', originals.map(idOf))) {
      const changes = batch
        .filter((stored) =>
          record.joinedAt(collection.name, idOf(stored))?.agreed.includes(contentOf(scope, stored)),
        )
        .map((before) => {
          const after = withContentOf(scope, before, byId.get(equalityKey(idOf(before)))!);
          return { before, after, keepOrder: true };
        });
      await lease.check();
      await changeExactly(holdings.db, collection, changes);
    }
  }
}
