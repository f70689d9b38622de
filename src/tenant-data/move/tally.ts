// What a move's report says of documents that stay behind, and of those that both databases held.
import { showValue } from '../../bson/identity.js';
import type { RawValue } from '../../bson/walker.js';
import type { Accounting, Report, SharedDocuments } from '../../report.js';
import { withAccounting } from '../ownership/accounting/describe.js';
import { DocumentCounts } from '../ownership/accounting/document-counts.js';
import type { LeftBehind } from '../ownership/verdict.js';
import type { Outcome } from './record.js';

const MOST_SAMPLES = 5;
const MOST_PATHS = 50;

/** One collection's. An attempt that is repeated begins a new one. */
export class Tally {
  readonly leftBehind = new DocumentCounts<{ collection: string; reason: LeftBehind }>();
  readonly shared: SharedDocuments[] = [];

  constructor(readonly collection: string) {}

  addLeftBehind(reason: LeftBehind): void {
    this.leftBehind.add([{ collection: this.collection, reason }]);
  }

  addShared(id: RawValue, { winner, reason, paths }: Outcome): void {
    let entry = this.shared.find((one) => one.winner === winner && one.reason === reason);
    if (!entry) {
      entry = { collection: this.collection, winner, reason, count: 0, paths: [], sampleIds: [] };
      this.shared.push(entry);
    }
    entry.count++;
    entry.paths = [...new Set([...entry.paths, ...paths])].sort().slice(0, MOST_PATHS);
    if (entry.sampleIds.length < MOST_SAMPLES) entry.sampleIds.push(showValue(id));
  }
}

/** Only the move knows what the target has already, so its own counts replace the accounting's. */
export function addTallies(report: Report, tallies: readonly Tally[], found?: Accounting): void {
  const inOrder = tallies.toSorted((a, b) => (a.collection < b.collection ? -1 : 1));
  const shared = inOrder.flatMap((tally) => tally.shared);
  if (shared.length > 0) report.sharedDocuments = shared;
  for (const { collection, count, paths } of shared.filter(({ reason }) => reason === 'shape')) {
    const message = `In "${collection}", the target keeps its own copy of ${count} shared documents, since its version could not read the source's. Carry over by hand what has changed at ${paths.join(', ')}.`;
    report.warnings.push({ code: 'schema_mismatch', message });
  }
  const leftBehind = inOrder.flatMap((tally) => tally.leftBehind.findings);
  Object.assign(report, withAccounting(report, found && { ...found, leftBehind }));
}
