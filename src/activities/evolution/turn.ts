import { BSON } from 'mongodb';
import type { Checkpoint, Scope } from '../../evolution/batch.js';
import { withCensus } from '../../evolution/census.js';
import { DIFFERENCES_REMEDY } from '../../evolution/contract-conditions.js';
import { compareShapes, listNames } from '../../evolution/differences.js';
import type { LoadedDefinition } from '../../evolution/load-definitions.js';
import { countProgress } from '../../evolution/shape/count.js';
import { FAILED_AFTER_ATTEMPTS, STALLED_AFTER_PASSES } from '../../jobs/evolution/work-plan.js';
import { Failure, Refusal, Unavailable } from '../../runtime/errors.js';
import type { Goal, TargetState, TargetWithCheckpoint } from '../../store/background-targets.js';
import { isTransient } from '../../tenant-data/mongo/retries.js';
import { recordedError } from './recorded-error.js';

const LARGEST_CHECKPOINT_BYTES = 64 * 1024;
const SHORTEST_WAIT_MS = 1000;
const LONGEST_WAIT_MS = 15 * 60_000;
const BUSY_WAIT_MS = 5000;
const COUNT_ONLY_WAIT_MS = 30_000;
/** Counting may take a twentieth of the time. */
const COUNT_SPACING = 20;

export const FRESH: TargetState = {
  progress: null,
  countedAt: null,
  countMs: 0,
  uncounted: false,
  doneAt: null,
  best: null,
  idlePasses: 0,
  batches: 0,
  error: null,
};

/** One turn of one target: a count if one is due, a batch if one is needed, and when to come back. */
export class Turn {
  readonly target: TargetWithCheckpoint;
  /** Undefined if no batch ran to its end. */
  batchMs: number | undefined;
  private readonly state: TargetState;

  constructor(
    private readonly definition: LoadedDefinition,
    private readonly goal: Goal,
    stored: TargetWithCheckpoint,
    private readonly acceptsDifferences = false,
  ) {
    const isNewGoal = stored.goal !== goal;
    const restart = { countedAt: null, doneAt: null, best: null, idlePasses: 0 };
    this.state = { ...FRESH, ...stored.state, ...(isNewGoal && restart) };
    this.target = {
      ...stored,
      ...(isNewGoal && { goal, checkpoint: null, reached: false, failures: 0 }),
      state: this.state,
      dueAt: new Date(),
    };
  }

  /** With no `size`, it only counts. */
  async take(scope: Scope, size: number | undefined, save: () => Promise<void>): Promise<void> {
    const { state, goal } = this;
    scope.signal.throwIfAborted();
    if (goal !== 'contract' && (state.countedAt === null || state.doneAt || !size)) {
      if (await this.count(scope)) return;
    }
    if (!size) return this.comeBackIn(COUNT_ONLY_WAIT_MS);
    if (goal === 'up' && !state.uncounted) {
      // Saved first, so that the gate knows of this batch even if the worker dies in it.
      state.uncounted = true;
      await save();
    }

    if (goal === 'contract' && !state.isCleared) {
      await this.checkNothingRemains(scope);
      if (!this.acceptsDifferences) await this.checkShapesAgree(scope);
      state.isCleared = true;
      await save();
    }

    const before = this.target.checkpoint;
    const after = await this.batch(scope, size);
    if (goal === 'contract') return after ? this.recover() : this.finish();
    const isPassOver = !after || Boolean(before?.equals(after));
    const isCountDue = Date.now() - (state.countedAt ?? 0) > this.countSpacingMs();
    if (!isPassOver && !isCountDue) return this.recover();
    if (isPassOver) state.idlePasses++;
    else state.idleCounts = (state.idleCounts ?? 0) + 1;
    const isDone = await this.count(scope);
    this.recover();
    if (!isDone && isPassOver && state.idlePasses >= STALLED_AFTER_PASSES) {
      this.comeBackIn(SHORTEST_WAIT_MS * 2 ** Math.min(state.idlePasses - STALLED_AFTER_PASSES, 6));
    }
  }

  /** Gives true if the tenant has just come to count as failed. */
  fail(error: unknown, retryDelayMs: number): boolean {
    const { state, target } = this;
    if (error instanceof Refusal && error.code === 'database_busy') {
      this.comeBackIn(BUSY_WAIT_MS);
      return false;
    }
    const count = (state.error?.count ?? 0) + 1;
    state.error = { ...recordedError(error), at: new Date().toISOString(), count, resolved: false };
    // An outage would fail every tenant, and the pause would outlast it.
    if (error instanceof Unavailable || isTransient(error)) {
      this.comeBackIn(BUSY_WAIT_MS);
      return false;
    }
    this.comeBackIn(retryDelayMs * 3 ** Math.min(target.failures++, 20));
    return target.failures === FAILED_AFTER_ATTEMPTS;
  }

  private async batch(scope: Scope, size: number): Promise<Buffer | null> {
    const { target } = this;
    const checkpoint = target.checkpoint
      ? (BSON.deserialize(target.checkpoint, { promoteBuffers: true }).at as Checkpoint)
      : undefined;
    const start = performance.now();
    const result = await this.definition[this.goal]?.({ ...scope, checkpoint, size });
    scope.signal.throwIfAborted();
    const at = result?.checkpoint ?? null;
    if (BSON.calculateObjectSize({ at }) > LARGEST_CHECKPOINT_BYTES) {
      throw new Failure(
        'checkpoint_too_large',
        `A checkpoint may have ${LARGEST_CHECKPOINT_BYTES} bytes at most.`,
      );
    }
    this.batchMs = performance.now() - start;
    this.state.batches++;
    return (target.checkpoint = at === null ? null : Buffer.from(BSON.serialize({ at })));
  }

  /** Contract may have waited long since the count that allowed it. */
  private async checkNothingRemains(scope: Scope): Promise<void> {
    const remaining = await this.definition.remaining?.(scope);
    if (remaining === 0) return;
    throw new Failure(
      'old_shape_returned',
      `${remaining} records have only the old shape again, so nothing was removed here. Stop the code that writes them, and give them the new shape.`,
    );
  }

  private async checkShapesAgree(scope: Scope): Promise<void> {
    const { differing } = this.definition;
    const found = differing && (await compareShapes(differing, scope));
    if (!found?.count) return;
    throw new Failure(
      'shapes_differ',
      `The two shapes now differ in ${found.count} record(s), so nothing was removed here. ${DIFFERENCES_REMEDY}`,
      { details: listNames(found) },
    );
  }

  /** Gives true if the goal is reached. */
  private async count(scope: Scope): Promise<boolean> {
    const { state } = this;
    const reverse = this.goal === 'down';
    const start = Date.now();
    const { progress, census } = await withCensus(() =>
      countProgress(this.definition, scope, reverse),
    );
    scope.signal.throwIfAborted();
    Object.assign(state, {
      progress,
      census,
      countedAt: Date.now(),
      countMs: Date.now() - start,
      uncounted: false,
    });

    const signedProgress = reverse ? -progress : progress;
    if (state.best === null || state.doneAt || signedProgress > state.best) {
      Object.assign(state, { best: signedProgress, idlePasses: 0, idleCounts: 0 });
    }
    if (progress === Number(!reverse)) this.finish();
    else state.doneAt = null;
    return state.doneAt !== null;
  }

  /** Old code may still write the old shape, so it is counted again, at ever longer intervals. */
  private finish(): void {
    const { state, target } = this;
    state.doneAt ??= Date.now();
    Object.assign(target, { reached: true, checkpoint: null });
    this.recover();
    if (this.goal === 'contract') target.dueAt = null;
    else this.comeBackIn(Math.max(Date.now() - state.doneAt, this.countSpacingMs()));
  }

  private recover(): void {
    this.target.failures = 0;
    if (this.state.error) this.state.error.resolved = true;
  }

  private countSpacingMs(): number {
    return Math.max(SHORTEST_WAIT_MS, this.state.countMs * COUNT_SPACING);
  }

  private comeBackIn(ms: number): void {
    this.target.dueAt = new Date(Date.now() + Math.min(ms, LONGEST_WAIT_MS));
  }
}
