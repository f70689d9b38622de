import { idOf } from '../../bson/identity.js';
import type { Change } from '../mongo/changes.js';
import type { Lease } from '../mongo/lease.js';
import { withRetries } from '../mongo/retries.js';
import { TenantData } from '../ownership/tenant-data.js';
import type { Work } from '../work/work.js';
import { changeShared } from '../write/change-shared.js';
import { takeBack } from '../write/take-back.js';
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
  const tenantData = await TenantData.openTenantOrWhole(lease.database, lease.code, work);
  for (const collection of tenantData.collections) {
    const { scope } = collection.claim;
    const changed = record.joinedIn(collection.name).filter(({ agreed }) => agreed.length > 1);
    const originals = changed.map(({ original }) => Buffer.from(original, 'base64'));
    const revert = (before: Buffer, original: Buffer): Change | undefined =>
      record.joinedAt(collection.name, idOf(before))!.agreed.includes(contentOf(scope, before))
        ? { before, after: withContentOf(scope, before, original), keepOrder: true }
        : undefined;
    await changeShared(tenantData.db, collection, originals, revert, () => lease.check());
  }
}
