import { hash } from 'node:crypto';
import { buildDocument, documentValue } from '../../bson/edit.js';
import { idOf } from '../../bson/identity.js';
import type { Report } from '../../report.js';
import { eachCollection } from '../each-collection.js';
import { LeaseLost } from '../lease.js';
import { Meter } from '../meter.js';
import { totalBytes } from '../mongo/cursor.js';
import { Snapshot } from '../mongo/snapshot.js';
import { mapEntriesOf } from '../ownership/membership.js';
import { reporting } from '../reporting.js';
import { isNeighboursRecord } from '../source/choice.js';
import { addToDigest, emptyDigest, type Digest } from '../target/digest.js';
import type { Work } from '../work.js';
import { Move } from './move-context.js';
import type { MoveEnds, MoveOptions, Pair } from './sides.js';

/** Documents that expire about then may be gone on one side only, so they are left out. */
const EXPIRY_MARGIN_MS = 60_000;

/**
 * Counts and checksums of both sides as they were when the drain ended. Reading everything under
 * the freeze would make it grow with the tenant, so this runs afterwards, at that cluster time.
 */
export function measureMove(ends: MoveEnds, options: MoveOptions, work: Work): Promise<Report> {
  return reporting({ type: 'tenant_residency', tenantCode: ends.target.code }, async (report) => {
    const move = await Move.open(ends, options, work);
    const { drained } = move.record.facts;
    if (!drained) throw new LeaseLost(ends.target.code);
    const snapshots = {
      source: new Snapshot(drained.source),
      target: new Snapshot(drained.target),
    };
    const now = drained.at + EXPIRY_MARGIN_MS;
    const digests = { source: new Map<string, Digest>(), target: new Map<string, Digest>() };
    const meter = new Meter(work, 'measure', []);

    await eachCollection(move.pairs(), work, async (pair) => {
      const { name } = pair;
      const [source, target] = await Promise.all([
        digestOf(move, pair, 'source', { now, snapshot: snapshots.source }),
        digestOf(move, pair, 'target', { now, snapshot: snapshots.target }),
      ]);
      await meter.reached(name, source.documents);
      if (source.documents === 0 && !move.record.written.has(name)) return;
      report.collections.push({ name, documents: source.documents, bytes: source.bytes });
      digests.source.set(name, source.digest);
      digests.target.set(name, target.digest);
    });

    report.skipped = move.sides.skipped;
    report.warnings = [...move.record.written.values()].flatMap(({ warnings }) => warnings);
    report.checksums = { source: checksumOf(digests.source), target: checksumOf(digests.target) };
    const differing = [...digests.source.keys()].filter(
      (name) =>
        JSON.stringify(digests.source.get(name)) !== JSON.stringify(digests.target.get(name)),
    );
    if (differing.length === 0) return;
    const areComparable = snapshots.source.note.consistent && snapshots.target.note.consistent;
    const cause = areComparable
      ? 'Something wrote to the source in the last moments of the freeze: check it before the source is purged.'
      : 'A side could not be read as it was at the switch, so later writes are counted too.';
    const message = `The checksums of ${differing.sort().join(', ')} differ. ${cause}`;
    report.warnings.push({
      code: areComparable ? 'checksums_differ' : 'checksums_not_comparable',
      message,
    });
  });
}

export async function digestOf(
  move: Move,
  pair: Pair,
  side: 'source' | 'target',
  { now, snapshot }: { now: number; snapshot?: Snapshot },
): Promise<{ digest: Digest; documents: number; bytes: number }> {
  const collection = side === 'source' ? pair.from : pair.to;
  const { claim } = collection;
  const isExpired = await move.expiryIn(pair);
  const hasJoined = move.record.joinedIn(pair.name).length > 0;
  /** Of a document that was in the target already, only the tenant's entries have moved. */
  const moved = (document: Buffer): Buffer =>
    hasJoined && move.record.joinedAt(pair.name, idOf(document))
      ? buildDocument([
          ['_id', idOf(document)],
          ['entries', documentValue(mapEntriesOf(claim.scope, document))],
        ])
      : claim.scope.alone(document);

  const result = { digest: emptyDigest(), documents: 0, bytes: 0 };
  for await (const batch of move.sides[side].read(collection, { snapshot })) {
    const own = batch.filter((document) => !isNeighboursRecord(claim, document));
    result.digest = addToDigest(
      result.digest,
      collection,
      own.filter((one) => !isExpired(one, now)).map(moved),
    );
    result.documents += own.length;
    result.bytes += totalBytes(own);
    move.work.signal.throwIfAborted();
  }
  return result;
}

function checksumOf(digests: ReadonlyMap<string, Digest>): string {
  return hash('sha256', JSON.stringify([...digests].sort(([a], [b]) => (a < b ? -1 : 1))));
}
