import { idOf } from '../../bson/identity.js';
import type { Warning } from '../../report.js';
import type { Change } from '../mongo/changes.js';
import type { Lease } from '../mongo/lease.js';
import { withRetries } from '../mongo/retries.js';
import { TenantData } from '../ownership/tenant-data.js';
import type { Work } from '../work/work.js';
import { changeShared } from '../write/change-shared.js';
import { takeBack, takeBackIfUndone } from '../write/take-back.js';
import { PutBack } from './put-back.js';
import { MoveRecord } from './record.js';
import { contentOf, withContentOf } from './shared-documents.js';
import { discardStoredFunctions } from './stored-functions.js';

/**
 * Takes everything that the move wrote out of the target, and puts a retained copy back as it was.
 * Release the lease afterwards.
 */
export function discardMove(lease: Lease, work: Work): Promise<Warning[]> {
  return withRetries(work, async () => {
    await lease.beginUndo();
    const record = await MoveRecord.load(lease.journal);
    if (!record.facts.begun && !record.facts.takenOver) return [];
    await revertSharedContent(lease, record, work);
    return undoOf(record)(lease, record.footprint(), work, () => lease.check());
  });
}

/** A stale attempt may have written after the undo had passed, and only it can know. */
export async function discardIfUndone(lease: Lease, record: MoveRecord, work: Work): Promise<void> {
  // Another slice may have given the tenant a document of the target's own, which must stay.
  if (await lease.isUndone().catch(() => false)) await record.takeInJournal();
  await takeBackIfUndone(lease, record.footprint(), work, undoOf(record));
}

function undoOf(
  record: MoveRecord,
): (...given: Required<Parameters<typeof takeBack>>) => Promise<Warning[]> {
  return async (lease, footprint, work, guard) => {
    const { takenOver } = record.facts;
    if (takenOver) return new PutBack(lease, takenOver, work, guard).run(footprint);
    await takeBack(lease, footprint, work, guard);
    await discardStoredFunctions(lease, record, guard);
    return [];
  };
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
