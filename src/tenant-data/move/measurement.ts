// One collection in both databases, as it was when the drain ended.
import { totalBytes } from '../../bson/batches.js';
import { buildDocument, documentValue } from '../../bson/edit.js';
import { idOf } from '../../bson/identity.js';
import { digestOfAll, type Digest } from '../compare/digest.js';
import { localKey } from '../ids/id-map.js';
import { KEY_BYTES } from '../ids/key-table.js';
import { hashedKey, type SpillMap } from '../ids/spill-map.js';
import type { Snapshot } from '../mongo/snapshot.js';
import { ownEntriesOf } from '../ownership/membership.js';
import { isNeighboursRecord } from '../ownership/ownership.js';
import type { ClaimedCollection } from '../ownership/tenant-data.js';
import { documentsOf, isRemoved, type Judged } from '../ownership/verdict.js';
import type { Pair } from '../write/pair.js';
import { whyItStays } from './actions.js';
import type { Agreed } from './agreements.js';
import type { Move } from './context.js';
import { idsOf, UNLIMITED } from './databases.js';
import { diffsOfOwn } from './diffs.js';
import { PastMoves } from './past-moves.js';
import { hangsFromSignIn, isPartOfParent } from './relatives.js';
import { contentOf } from './shared-documents.js';
import { Tally } from './tally.js';

/** Documents that expire about then may be gone on one database only, so they are left out. */
const EXPIRY_MARGIN_MS = 60_000;

/** `moved`: the source gave it. `shared`: others go on editing it. `common`: both databases keep it. */
type Mark = 'moved' | 'shared' | 'common';

interface Measure {
  digest: Digest;
  documents: number;
  bytes: number;
}

export class Measurement {
  private readonly tally: Tally;
  private readonly past: PastMoves;
  /** Whether a document there can have other owners, or stand in both databases. */
  private readonly canShare: boolean;

  constructor(
    private readonly move: Move,
    private readonly pair: Pair,
    private readonly snapshots: Record<'source' | 'target', Snapshot>,
    private readonly marks: SpillMap,
  ) {
    this.tally = new Tally(pair.name);
    this.past = new PastMoves(move.databases.source.db);
    this.canShare = pair.from.claim.kind === 'scoped' && pair.from.type === 'collection';
  }

  async take(): Promise<{ source: Measure; target: Measure; tally: Tally }> {
    const { from, to } = this.pair;
    const source = await this.measure(from, this.readSource());
    const target = await this.measure(to, this.readTarget());
    return { source, target, tally: this.tally };
  }

  private async measure(
    collection: ClaimedCollection,
    batches: AsyncIterable<Buffer[]>,
  ): Promise<Measure> {
    const { record, work } = this.move;
    const expiry = await this.move.expiryIn(this.pair);
    const until = record.facts.drained!.at + EXPIRY_MARGIN_MS;
    const size = { documents: 0, bytes: 0 };
    const digest = await digestOfAll(collection, batches, async (batch) => {
      size.documents += batch.length;
      size.bytes += totalBytes(batch);
      // No limit slows this: it must end while the server still has the snapshot.
      await work.pace?.(0);
      work.signal.throwIfAborted();
      const lasting = await expiry.lasting(batch, until);
      return lasting.map((document) => this.counted(collection, document));
    });
    return { digest, ...size };
  }

  /** Neighbours go on editing a shared document, so only the tenant's entries in it count. */
  private counted(collection: ClaimedCollection, document: Buffer): Buffer {
    const { from } = this.pair;
    if (this.isMarked('shared', document)) {
      const entries = documentValue(ownEntriesOf(from.claim.scope, document));
      return buildDocument([
        ['_id', idOf(document)],
        ['entries', entries],
      ]);
    }
    // Any other that names a neighbour is marked as shared.
    const mayNameOthers = collection === from && !this.canShare;
    const { ownership } = this.move.databases.source;
    return mayNameOthers ? ownership.withoutNeighbours(from.claim, document) : document;
  }

  private async *readSource(): AsyncGenerator<Buffer[]> {
    const how = { ...UNLIMITED, snapshot: this.snapshots.source };
    const { databases } = this.move;
    const { name } = this.pair;
    const hasPast =
      (await databases.agreements.hasAnyFor(name)) || (await this.past.leftBehind.hasAnyFor(name));
    const isPlain = !hasPast && databases.standsAlone(this.pair);
    for await (const batch of databases.readOwn(this.pair, how)) {
      const needsNoNotes = !this.canShare || (isPlain && batch.every(isRemoved));
      yield documentsOf(needsNoNotes ? batch : await this.sortOut(batch));
    }
  }

  /** Returns those that have moved, and notes the others for the purge. */
  private async sortOut(batch: readonly Judged[]): Promise<Judged[]> {
    const { move, pair, past } = this;
    const { databases, record } = move;
    const { name, from } = pair;
    const known = await databases.agreements.areKnown(name, idsOf(batch));
    const isCommon = new Set(batch.filter((one, index) => known[index] || !isRemoved(one)));

    const reasons = new Map(
      batch.flatMap((one) => (one.leftBehind ? [[one, one.leftBehind]] : [])),
    );
    const isSignIn = from.claim.withSharedParent === 'signIn';
    const mayLackParent = record.hasMetAny && hangsFromSignIn(databases, pair);
    const undecided = batch.filter(
      (one) => !one.leftBehind && (mayLackParent || (isSignIn && isCommon.has(one))),
    );
    const inTarget = { ...UNLIMITED, snapshot: this.snapshots.target };
    for (const diff of await diffsOfOwn(databases, pair, undecided, inTarget)) {
      const reason = whyItStays(databases, pair, diff);
      if (reason) reasons.set(diff.source!, reason);
    }
    for (const reason of reasons.values()) this.tally.addLeftBehind(reason);
    const moved = batch.filter((one) => !reasons.has(one));
    await past.leftBehind.set(name, idsOf([...reasons.keys()]), () => ({}));
    if (await past.leftBehind.hasAnyFor(name)) await past.leftBehind.remove(name, idsOf(moved));

    for (const one of moved) {
      const id = idOf(one.document);
      const isJoined = record.joinedAt(name, id) !== undefined;
      const isShared =
        isJoined || record.isNoted('inserted', name, id) || one.standing === 'shared';
      if (this.mayMeetOthers) this.marks.set(localKey('moved', id));
      if (isShared) this.marks.set(localKey('shared', id));
      if ((isJoined || isCommon.has(one)) && !(one.by === 'link' && isPartOfParent(pair))) {
        const content = contentOf(from.claim.scope, one.document);
        this.marks.set(localKey('common', id), hashedKey(content));
      }
    }
    return moved;
  }

  private async *readTarget(): AsyncGenerator<Buffer[]> {
    const { databases, record, leases } = this.move;
    const { name, to } = this.pair;
    const { at } = record.facts.drained!;
    const how = { ...UNLIMITED, ...databases.inTarget, snapshot: this.snapshots.target };
    for await (const batch of databases.target.readJudged(to, how)) {
      const documents = batch
        .filter((one) => !isNeighboursRecord(to.claim, one.document) && !this.isTargetsOwn(one))
        .map(({ document }) => document);
      const agreed = documents.flatMap((document) => this.agreementOn(document) ?? []);
      await databases.agreements.record(name, leases.source.holder, at, agreed);
      yield documents;
    }
  }

  private get mayMeetOthers(): boolean {
    const { record } = this.move;
    return this.canShare && record.hasMetAny && this.pair.to.claim.parents.length > 0;
  }

  /** Such as the sessions of a user whom the target had already. */
  private isTargetsOwn(judged: Judged): boolean {
    const { databases, record } = this.move;
    const { document, isKept } = judged;
    if (!isKept || this.isMarked('moved', document)) return false;
    if (databases.asStored(this.pair, judged).isCopy) return false;
    return !this.pair.to.claim.scope.includes(document) || record.spares(this.pair.to, document);
  }

  /** A content that only one database is seen to have may be newer than the move, and is no base. */
  private agreementOn(document: Buffer): Agreed | undefined {
    if (!this.isMarked('common', document)) return undefined;
    const id = idOf(document);
    const joined = this.move.record.joinedAt(this.pair.name, id);
    if (joined) return { id, content: joined.agreed.at(-1)!, wasInTarget: true };
    const content = contentOf(this.pair.to.claim.scope, document);
    const ofSource = Buffer.alloc(KEY_BYTES);
    this.marks.get(localKey('common', id), ofSource);
    return ofSource.equals(hashedKey(content)) ? { id, content, wasInTarget: false } : undefined;
  }

  private isMarked(mark: Mark, document: Buffer): boolean {
    return !this.marks.isEmpty && this.marks.has(localKey(mark, idOf(document)));
  }
}
