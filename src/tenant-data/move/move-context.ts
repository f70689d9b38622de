import pLimit from 'p-limit';
import type { RawValue } from '../../bson/walker.js';
import { Failure } from '../../errors.js';
import { listIndexes } from '../mongo/catalog.js';
import { withRetries } from '../mongo/retries.js';
import { hasExpired } from '../target/expiry.js';
import { lifetimeOf } from '../target/index-specs.js';
import type { Work } from '../work.js';
import { addressOf, MoveRecord, type Address, type Position } from './record.js';
import { Sides, type MoveEnds, type MoveOptions, type Pair } from './sides.js';

const MOST_DEFERRED = 10_000;

/** All that one attempt at a step of a move works with. */
export class Move {
  /** By their JSON, so that each is there once. They are saved with the position. */
  readonly deferred = new Map<string, Address>();
  /** A write to one of several relatives is judged by the others, so those take turns. */
  readonly inTurn = pLimit(1);
  private readonly indexes = new Map<string, Buffer[]>();

  private constructor(
    readonly ends: MoveEnds,
    readonly options: MoveOptions,
    readonly record: MoveRecord,
    public sides: Sides,
    readonly work: Work,
  ) {
    for (const address of record.facts.position?.deferred ?? [])
      this.deferred.set(JSON.stringify(address), address);
  }

  static async open(ends: MoveEnds, options: MoveOptions, work: Work): Promise<Move> {
    const { source, target } = ends;
    const record = await withRetries(work, () => MoveRecord.load(target.journal));
    const sides = await Sides.open(source.database, target.database, target.code, work, record);
    return new Move(ends, options, record, sides, work);
  }

  get position(): Position {
    return this.record.facts.position!;
  }

  pairs(): Pair[] {
    return this.sides.pairs(this.record.written.keys());
  }

  /** Whether the move may have put anything into the target's collection. */
  mayHold({ name }: Pair): boolean {
    return this.record.written.has(name);
  }

  /** Lists both sides' collections again. */
  async refresh(): Promise<void> {
    const { ends, work, record } = this;
    const { source, target } = ends;
    this.sides = await Sides.open(source.database, target.database, target.code, work, record);
    this.indexes.clear();
  }

  async savePosition(change: Partial<Position> = {}): Promise<void> {
    await this.ends.target.check();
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

  /** Either side may remove an expired document first. Only the source says what has expired. */
  async expiryIn({ name, from }: Pair): Promise<(document: Buffer, now?: number) => boolean> {
    if (!this.indexes.has(name))
      this.indexes.set(name, await listIndexes(this.sides.source.db, from));
    const indexes = this.indexes.get(name)!.filter((spec) => lifetimeOf(spec) !== undefined);
    return (document, now) => hasExpired(from, indexes, document, now);
  }

  forgetIndexes(name: string): void {
    this.indexes.delete(name);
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
