import { hash } from 'node:crypto';
import { totalBytes } from '../../bson/batches.js';
import { buildDocument, documentValue } from '../../bson/edit.js';
import { idOf } from '../../bson/identity.js';
import type { Report } from '../../report.js';
import { eachCollection } from '../each-collection.js';
import type { Holding } from '../holdings.js';
import { localKey } from '../ids/id-map.js';
import { SpillMap } from '../ids/spill-map.js';
import { LeaseLost } from '../lease.js';
import { Meter } from '../meter.js';
import { Snapshot } from '../mongo/snapshot.js';
import { ownEntriesOf } from '../ownership/membership.js';
import { reporting } from '../reporting.js';
import { isNeighboursRecord } from '../source/choice.js';
import { addToDigest, emptyDigest, type Digest } from '../target/digest.js';
import type { Work } from '../work.js';
import { Move } from './move-context.js';
import { UNLIMITED, type MoveEnds, type MoveOptions, type Pair } from './sides.js';

/** Documents that expire about then may be gone on one side only, so they are left out. */
const EXPIRY_MARGIN_MS = 60_000;

/**
 * Counts and checksums of both sides as they were when the drain ended. Reading everything under
 * the freeze would make it grow with the tenant, so this runs afterwards, at that cluster time.
 */
export function measureMove(ends: MoveEnds, options: MoveOptions, work: Work): Promise<Report> {
  return reporting({ type: 'tenant_residency', tenantCode: ends.target.code }, async (report) => {
    const move = await Move.open(ends, options, work);
    if (!move.record.facts.drained) throw new LeaseLost(ends.target.code);
    const digests = { source: new Map<string, Digest>(), target: new Map<string, Digest>() };
    const differing: string[] = [];
    const incomparable: string[] = [];
    const meter = new Meter(work, 'measure', []);

    // Each collection has its own, so that one which cannot be read in the past spoils no other.
    const { drained } = move.record.facts;
    const measured = move.pairs().map((pair) => ({
      ...pair,
      snapshots: { source: new Snapshot(drained.source), target: new Snapshot(drained.target) },
    }));
    await eachCollection(measured, work, async ({ snapshots, ...pair }) => {
      const { name } = pair;
      const { source, target, isComparable } = await SpillMap.lend((shared) =>
        measure(move, pair, snapshots, shared),
      );
      meter.finished(name, source.documents);
      if (source.documents === 0 && !move.record.written.has(name)) return;
      report.collections.push({ name, documents: source.documents, bytes: source.bytes });
      digests.source.set(name, source.digest);
      digests.target.set(name, target.digest);
      if (JSON.stringify(source.digest) === JSON.stringify(target.digest)) return;
      (isComparable ? differing : incomparable).push(name);
    });

    report.skipped = move.sides.skipped;
    report.warnings = [...move.record.written.values()].flatMap(({ warnings }) => warnings);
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
  });
}

interface Measure {
  digest: Digest;
  documents: number;
  bytes: number;
}

async function measure(
  move: Move,
  pair: Pair,
  snapshots: Record<'source' | 'target', Snapshot>,
  shared: SpillMap,
): Promise<{ source: Measure; target: Measure; isComparable: boolean }> {
  const drained = move.record.facts.drained!;
  const { claim } = pair.from;
  const isExpired = await move.expiryIn(pair);
  const hasJoined = move.record.joinedIn(pair.name).length > 0;

  /** Neighbours go on editing a shared document, so only the tenant's entries in it count. */
  const counted = (side: 'source' | 'target', document: Buffer): Buffer => {
    if (claim.kind === 'scoped' && pair.from.type === 'collection') {
      const id = idOf(document);
      if (side === 'source' && claim.scope.standing(document) === 'shared')
        shared.set(localKey('', id));
      const isShared =
        (!shared.isEmpty && shared.has(localKey('', id))) ||
        (hasJoined && move.record.joinedAt(pair.name, id));
      if (isShared)
        return buildDocument([
          ['_id', id],
          ['entries', documentValue(ownEntriesOf(claim.scope, document))],
        ]);
    }
    return side === 'source'
      ? move.sides.source.ownership.withoutNeighbours(claim, document)
      : document;
  };

  let isComparable =
    move.sides.target.get(pair.name) !== undefined || !move.record.written.has(pair.name);
  const read = async (side: 'source' | 'target', collection: Holding): Promise<Measure> => {
    const snapshot = snapshots[side];
    const result = { digest: emptyDigest(), documents: 0, bytes: 0 };
    for await (const batch of move.sides[side].read(collection, { ...UNLIMITED, snapshot })) {
      const own = batch.filter((document) => !isNeighboursRecord(claim, document));
      const lasting = own.filter((one) => !isExpired(one, drained.at + EXPIRY_MARGIN_MS));
      result.digest = addToDigest(
        result.digest,
        collection,
        lasting.map((one) => counted(side, one)),
      );
      result.documents += own.length;
      result.bytes += totalBytes(own);
      // No limit slows this: it must end while the server still has the snapshot.
      await move.work.pace?.(0);
      move.work.signal.throwIfAborted();
    }
    isComparable &&= snapshot.note.consistent;
    return result;
  };
  const source = await read('source', pair.from);
  const target = await read('target', pair.to);
  return { source, target, isComparable };
}

function checksumOf(digests: ReadonlyMap<string, Digest>): string {
  return hash('sha256', JSON.stringify([...digests].sort(([a], [b]) => (a < b ? -1 : 1))));
}
