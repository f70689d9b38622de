import { hash } from 'node:crypto';
import { decodeId } from '../../bson/identity.js';
import type { Report } from '../../report.js';
import type { Digest } from '../compare/digest.js';
import { SpillMap } from '../ids/spill-map.js';
import { LeaseLost } from '../mongo/lease.js';
import { withRetries } from '../mongo/retries.js';
import { Snapshot } from '../mongo/snapshot.js';
import { findUnaccounted } from '../ownership/accounting/account.js';
import { WHOLE_DATABASE } from '../ownership/ownership.js';
import { eachCollection } from '../work/each-collection.js';
import { Meter } from '../work/meter.js';
import { reporting } from '../work/reporting.js';
import type { Work } from '../work/work.js';
import { Move } from './context.js';
import type { MoveLeases, MoveOptions } from './databases.js';
import { leftOutWarnings } from './left-out.js';
import { Measurement } from './measurement.js';
import { PastMoves } from './past-moves.js';
import { reportSystemCollections } from './stored-functions.js';
import { addTallies, type Tally } from './tally.js';

/**
 * Counts and checksums of both databases as they were when the drain ended. Reading everything under
 * the freeze would make it grow with the tenant, so this runs afterwards, at that cluster time.
 * The move has switched by now, so this also records what the purge and later moves must know.
 */
export function measureMove(leases: MoveLeases, options: MoveOptions, work: Work): Promise<Report> {
  return reporting({ type: 'tenant_residency', tenantCode: leases.target.code }, async (report) => {
    const move = await Move.open(leases, options, work);
    const { databases, record } = move;
    const { drained } = record.facts;
    if (!drained) throw new LeaseLost(leases.target.code);
    const digests = { source: new Map<string, Digest>(), target: new Map<string, Digest>() };
    const differing: string[] = [];
    const incomparable: string[] = [];
    const tallies: Tally[] = [];
    const meter = new Meter(work, 'measure', []);

    // Each collection has its own, so that one which cannot be read in the past spoils no other.
    const measured = move.pairs().map((pair) => ({
      ...pair,
      snapshots: { source: new Snapshot(drained.source), target: new Snapshot(drained.target) },
    }));
    await eachCollection(measured, work, async ({ snapshots, ...pair }) => {
      const { name } = pair;
      await using marks = new SpillMap();
      const { source, target, tally } = await new Measurement(move, pair, snapshots, marks).take();
      for (const { original, outcome } of record.joinedIn(name))
        if (outcome) tally.addShared(decodeId(original), outcome);
      tallies.push(tally);
      meter.finished(name, source.documents);
      if (source.documents === 0 && !record.written.has(name)) return;
      report.collections.push({ name, documents: source.documents, bytes: source.bytes });
      digests.source.set(name, source.digest);
      digests.target.set(name, target.digest);
      if (JSON.stringify(source.digest) === JSON.stringify(target.digest)) return;
      const isComparable =
        (databases.target.get(name) !== undefined || !record.written.has(name)) &&
        Object.values(snapshots).every(({ note }) => note.consistent);
      (isComparable ? differing : incomparable).push(name);
    });
    await withRetries(work, () => remember(leases, options));

    report.skipped = databases.skipped;
    report.warnings = [...record.written.values()].flatMap(({ warnings }) => warnings);
    report.warnings.push(...(await withRetries(work, () => leftOutWarnings(databases))));
    await withRetries(work, () => reportSystemCollections(databases, report));
    report.checksums = { source: checksumOf(digests.source), target: checksumOf(digests.target) };
    const warn = (code: string, names: string[], cause: string): void => {
      const message = `The checksums of ${names.sort().join(', ')} differ. ${cause}`;
      if (names.length > 0) report.warnings.push({ code, message });
    };
    warn(
      'checksums_differ',
      differing,
      'Something wrote to the source in the last moments of the freeze: check it before the source is purged.',
    );
    warn(
      'checksums_not_comparable',
      incomparable,
      'They could not be read as they were at the switch, so later writes are counted too. They were equal when the drain compared them.',
    );

    // Again, for what was written since the preflight. There is no way back, so it only tells.
    const scope = { collections: databases.chosen, travel: databases.travel };
    const accounting =
      leases.source.code === WHOLE_DATABASE
        ? undefined
        : await findUnaccounted(databases.source, scope, {
            ...work,
            pace: () => work.pace?.(0) ?? Promise.resolve(),
          });
    addTallies(report, tallies, accounting);
  });
}

function remember(
  { source, target }: MoveLeases,
  { acceptUnaccounted }: MoveOptions,
): Promise<void> {
  const [here, there] = [new PastMoves(source.database.db), new PastMoves(target.database.db)];
  return source.code === WHOLE_DATABASE
    ? here.handOver(there)
    : here.noteMove(there, source.code, source.holder, {
        profile: source.database.profile,
        acceptUnaccounted,
      });
}

function checksumOf(digests: ReadonlyMap<string, Digest>): string {
  return hash('sha256', JSON.stringify([...digests].sort(([a], [b]) => (a < b ? -1 : 1))));
}
