import pLimit from 'p-limit';
import { idOf } from '../../bson/identity.js';
import type { RawValue } from '../../bson/walker.js';
import { Failure } from '../../runtime/errors.js';
import { listIndexes } from '../mongo/catalog.js';
import { withRetries } from '../mongo/retries.js';
import type { ClaimedCollection } from '../ownership/tenant-data.js';
import { isRemoved, type Judged } from '../ownership/verdict.js';
import { eachCollection } from '../work/each-collection.js';
import type { Work } from '../work/work.js';
import { Expiry } from '../write/expiry.js';
import { PARENTS_FIRST, type Pair } from '../write/pair.js';
import { MoveDatabases, type MoveLeases, type MoveOptions } from './databases.js';
import { lifetimeCheckFor, type LifetimeCheck } from './lifetimes.js';
import { Overwritten, type Original } from './overwritten.js';
import { addressOf, idsByCollection, MoveRecord, type Address, type Position } from './record.js';
import { Waits } from './slow-side.js';

const MOST_DEFERRED = 10_000;

/** All that one attempt at a step of a move works with. */
export class Move {
  /** By their JSON, so that each is there once. They are saved with the position. */
  readonly deferred = new Map<string, Address>();
  /** A write to one of several relatives is judged by the others, so those take turns. */
  readonly inTurn = pLimit(1);
  readonly waits = new Waits();
  databases!: MoveDatabases;
  private readonly expiries = new Map<string, Expiry>();
  private readonly lifetimeChecks = new Map<string, LifetimeCheck | undefined>();

  private constructor(
    readonly leases: MoveLeases,
    readonly options: MoveOptions,
    readonly record: MoveRecord,
    readonly work: Work,
  ) {
    for (const address of record.facts.position?.deferred ?? [])
      this.deferred.set(JSON.stringify(address), address);
  }

  static async open(leases: MoveLeases, options: MoveOptions, work: Work): Promise<Move> {
    const record = await withRetries(work, () => MoveRecord.load(leases.target.journal));
    const move = new Move(leases, options, record, work);
    await move.refresh();
    return move;
  }

  get position(): Position {
    return this.record.facts.position!;
  }

  /** Only a move back has any. */
  get overwritten(): Overwritten | undefined {
    const { database, holder } = this.leases.target;
    const { takenOver } = this.record.facts;
    return takenOver && new Overwritten(database.db, takenOver.copyId, holder);
  }

  /** Call it before each write to the target's documents, which may be a retained copy's. */
  async keepOriginals(
    { name }: { name: string },
    all: (Original & { id: RawValue })[],
  ): Promise<void> {
    const { reused = [], emptied = [] } = this.record.facts.takenOver ?? {};
    // Once a collection has been emptied, all that the tenant has there is the move's.
    if (reused.includes(name) || (emptied.includes(name) && !this.record.facts.begun))
      await this.overwritten!.keep(name, all);
  }

  keepBeforeErasing(collection: ClaimedCollection, batch: readonly Judged[]): Promise<void> {
    return this.keepOriginals(
      collection,
      batch.map((one) => ({
        id: idOf(one.document),
        document: one.document,
        isShared: !isRemoved(one),
      })),
    );
  }

  async keepAllIn(collection: ClaimedCollection): Promise<void> {
    for await (const batch of this.databases.target.readJudged(collection)) {
      await this.keepBeforeErasing(collection, batch);
      await this.work.pace?.(0);
    }
  }

  pairs(): Pair[] {
    return this.databases.pairs(this.record.written.keys());
  }

  /** Runs a task for each of these collections that moves, parents first. */
  async eachPair(names: Iterable<string>, task: (pair: Pair) => Promise<unknown>): Promise<void> {
    await eachCollection(this.databases.pairsNamed(names), this.work, task, PARENTS_FIRST);
  }

  /** Whether the move may have put anything into the target's collection. */
  mayHold({ name }: Pair): boolean {
    return this.record.written.has(name);
  }

  /** Lists both databases' collections again. */
  async refresh(): Promise<void> {
    const { leases, options, work, record } = this;
    const [from, to] = [leases.source.database, leases.target.database];
    this.databases = await MoveDatabases.open(from, to, leases.target.code, options, work, record);
    this.expiries.clear();
    this.lifetimeChecks.clear();
  }

  async savePosition(change: Partial<Position> = {}): Promise<void> {
    await this.leases.target.check();
    if (this.leases.target.isOfSlice) {
      for (const [name, ids] of idsByCollection(this.deferred.values()))
        await this.record.note('deferred', name, ids);
      return;
    }
    await this.record.set('position', {
      ...this.position,
      ...change,
      deferred: [...this.deferred.values()],
    });
  }

  defer(collection: string, id: RawValue): void {
    const address = addressOf(collection, id);
    this.deferred.set(JSON.stringify(address), address);
    if (this.deferred.size > MOST_DEFERRED) throw notWritable(collection);
  }

  isDeferred(collection: string, id: RawValue): boolean {
    return this.deferred.size > 0 && this.deferred.has(JSON.stringify(addressOf(collection, id)));
  }

  undefer(collection: string, id: RawValue): void {
    if (this.deferred.size > 0) this.deferred.delete(JSON.stringify(addressOf(collection, id)));
  }

  /** Either database may remove an expired document first. Only the source says what has expired. */
  async expiryIn({ name, from }: Pair): Promise<Expiry> {
    const { db } = this.databases.source;
    if (!this.expiries.has(name))
      this.expiries.set(name, Expiry.of(db, from.options, await listIndexes(db, from)));
    return this.expiries.get(name)!;
  }

  /** Refuses documents that the target would expire sooner. They may be newer than the preflight. */
  async checkLifetimesOf(pair: Pair, documents: Buffer[]): Promise<void> {
    if (!this.lifetimeChecks.has(pair.name))
      this.lifetimeChecks.set(pair.name, await lifetimeCheckFor(this.databases, pair));
    await this.lifetimeChecks.get(pair.name)?.(documents);
  }

  forgetIndexes(name: string): void {
    this.expiries.delete(name);
    this.lifetimeChecks.delete(name);
  }
}

export function notWritable(collection: string, details?: string): Failure {
  return new Failure(
    'unique_collision',
    `The target keeps refusing documents of "${collection}". Another document there holds one of ` +
      'their unique values, or an id that differs only in case. Change one of the two.',
    { details },
  );
}
