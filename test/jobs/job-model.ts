// A job's world without servers: the real state machine, and stand-ins for the workflow, the
// workers, the clock and the two regions' applications. It checks the promises after every event.
import assert from 'node:assert/strict';
import { viewOf } from '../../src/activities/saga/job-view.js';
import { isFinal, isMove } from '../../src/client/job.js';
import { attemptOf, isCurrent, transition } from '../../src/jobs/state/index.js';
import { Failure, Refusal } from '../../src/runtime/errors.js';
import { planOf } from '../../src/workflows/steps.js';

const DAY_MS = 86_400_000;
const MAX_FAILURES = 2;
const ERROR = { code: 'broken', message: 'Broken by the test.' };
const OVERTAKEN = new Error('overtaken');

function frozen(value) {
  if (typeof value !== 'object' || value === null || Object.isFrozen(value)) return value;
  Object.values(value).forEach(frozen);
  return Object.freeze(value);
}

export class JobModel {
  job;
  /** The activities that have begun and not ended, oldest first. All but the last are late. */
  running = [];
  /** What happened that is worth counting, so that a test can tell that it was tried. */
  readonly seen = new Set<string>();
  /** An application obeys the call with the highest sequence. */
  readonly regions = {
    source: { isWritable: true, sequence: 0 },
    target: { isWritable: false, sequence: 0 },
  };
  private now = Date.UTC(2030, 0);
  /** All that the workflow has ever scheduled. A reset may bring any of it back. */
  private readonly history: (() => void)[] = [];
  private readonly sequences = new Map<string, number>();
  private wantsSplit = false;

  constructor(
    type,
    private readonly steps,
    { dryRun, ...request },
  ) {
    this.job = frozen({
      ...{ id: 'job', type, dryRun, request, requestedBy: 'ann', memo: {} },
      ...{ status: 'queued', commitState: 'reversible', progress: 0, step: null, steps: [] },
      ...{ error: null, rollback: 'none', rollbackError: null },
    });
  }

  /** What can go wrong, and what people can do. `pick` chooses among activities. */
  readonly events = {
    start: () => this.scheduleNext(),
    lateAttempt: (pick) => this.advance(this.chosen(this.running, pick)),
    failure: (pick) => this.fail(this.chosen(this.running, pick), MAX_FAILURES),
    lastingFailure: () => this.fail(this.running.at(-1), 1),
    workerLost: () => this.giveUp(this.running.at(-1), { code: 'worker_lost', message: '' }),
    kill: () => this.running.pop(),
    stall: () => this.running.forEach((activity) => (activity.isStalled = true)),
    reset: (pick) => this.chosen(this.history, pick)?.(),
    terminate: () => this.send({ type: 'workflow_lost' }) && this.open(),
    timePasses: () => (this.now += 8 * DAY_MS),
    deadline: () => this.send({ type: 'deadline_checked' }),
    slices: () => (this.wantsSplit = true),
    cancel: () => this.steer('cancel') && this.seen.add('cancelled in time'),
    pause: () => this.steer('pause'),
    resume: () => this.steer('resume'),
    retry: () => this.steer('retry'),
    approve: () => this.send({ type: 'decided', verdict: 'approve', approver: 'bob' }),
    reject: () => this.send({ type: 'decided', verdict: 'reject', approver: 'bob' }),
    abandon: () => this.send({ type: 'abandoned', by: 'admin' }),
  };

  /** The smallest move that a healthy system and a willing operator would make next. */
  tick() {
    const { status, steps } = this.job;
    const latest = this.running.at(-1);
    if (steps.length === 0) this.open();
    else if (status === 'queued') this.send({ type: 'dequeued' });
    else if (status === 'paused') this.events.resume();
    else if (status === 'blocked') void (this.events.deadline() ?? this.events.retry());
    else if (status === 'awaiting_approval') void (this.events.approve() ?? this.events.deadline());
    else if (latest && !latest.isStalled) this.advance(latest);
    else this.scheduleNext();
  }

  /** Lets every late attempt run to its end. */
  drain() {
    while (this.running.length > 0) this.advance(this.running[0]);
  }

  private send(event) {
    const before = this.job;
    let next;
    try {
      next = transition(before, { ...event, at: new Date(this.now++).toISOString() });
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      this.seen.add(error.code);
    }
    if (!next) return undefined;
    this.job = frozen(next.job);
    this.check(before, event);
    return next.effects;
  }

  private check(before, event) {
    const { job } = this;
    if (isFinal(before.status)) assert.equal(JSON.stringify(job), JSON.stringify(before));
    if (before.commitState !== 'reversible') assert.equal(job.commitState, before.commitState);
    if (event.type === 'switched') {
      const deadline = Date.parse(before.memo.deadline?.at);
      assert(!(deadline < this.now - 1), 'switched after its budget');
      this.seen.add('switched');
    }
    if (event.type !== 'attempt_started') return;
    const { step, isUndo } = event.task;
    const index = job.steps.findIndex(({ name }) => name === step);
    if (isUndo) {
      assert(!this.seen.has('switched') && !this.seen.has('erasing'), 'undone too late');
      const later = job.steps.slice(index + 1).filter(({ undo, attempts }) => undo && attempts);
      assert(later.every(({ undone, abandoned }) => undone || abandoned));
    } else {
      assert(!this.seen.has('undoing'), 'a step started after an undo');
      assert(job.steps.slice(0, index).every(({ status }) => /succeeded|skipped/.test(status)));
      if (this.steps.find(({ name }) => name === step).pointOfNoReturn) this.seen.add('erasing');
    }
    if (isUndo) this.seen.add('undoing');
  }

  private chosen(list, pick) {
    return list[pick % list.length];
  }

  private steer(action) {
    return this.send({ type: 'steered', action, by: 'ann' });
  }

  private schedule(call: () => void) {
    this.history.push(call);
    call();
  }

  private open() {
    const plan = planOf(this.steps);
    this.schedule(() => this.send({ type: 'opened', jobType: this.job.type, plan }));
  }

  /** It chooses as the workflow does, from the view alone. */
  private scheduleNext() {
    const { course, steps, shares } = viewOf(this.job);
    if (steps.length === 0) return this.open();
    const isUndo = course === 'undoing';
    const next = isUndo
      ? steps.findLast(({ undoDue }) => undoDue)
      : steps.find(({ status }) => !/succeeded|skipped/.test(status));
    if (next)
      return this.schedule(() => this.begin({ step: next.name, slice: shares?.[0], isUndo }));
    this.schedule(() => {
      if (!this.send({ type: 'closing_began' })) return;
      this.running.push({ step: null, isUndo, body: this.closing() });
    });
  }

  private begin(task) {
    if (!this.send({ type: 'attempt_started', task })) return;
    const id = attemptOf(this.job, task);
    this.running.push({ ...task, id, body: this.attempt(id) });
  }

  private advance(activity) {
    if (!activity) return;
    try {
      if (!activity.body.next().done) return;
    } catch (error) {
      if (error instanceof Failure) return this.fail(activity, 1, error);
      if (error !== OVERTAKEN) throw error;
      this.seen.add('overtaken');
    }
    this.running = this.running.filter((each) => each !== activity);
  }

  private fail(activity, maxFailures, { code, message } = ERROR) {
    if (!activity) return;
    this.running = this.running.filter((each) => each !== activity);
    const error = { code, message };
    const effects = activity.id
      ? this.send({ type: 'attempt_failed', attempt: activity.id, error, maxFailures })
      : this.send({ type: 'release_failed', maxFailures });
    if (effects?.activity === 'fail') this.giveUp(activity, error);
  }

  private giveUp(activity, error) {
    if (!activity) return;
    const { step, isUndo: undoing } = activity;
    this.schedule(() => this.send({ type: 'step_gave_up', step, undoing, error }));
  }

  private *closing() {
    yield;
    this.send({ type: 'closed', isLeaseLeft: false });
  }

  /** Anything may happen at each `yield`. */
  private *attempt(id) {
    const step = this.steps.find(({ name }) => name === id.step);
    const activity = id.isUndo ? step.undo : step.run;
    let outcome = {};
    if (activity === 'askForApproval') outcome = { approvalWithinMs: 7 * DAY_MS };
    else if (id.slice) this.seen.add('slice');
    else if (isMove(this.job.type) && !this.job.dryRun) yield* this.tellRegions(activity, id);
    if (activity === 'publishRelease' && this.send({ type: 'published', attempt: id })) {
      this.seen.add('published');
      yield;
    }
    if (this.wantsSplit && !id.slice && !id.isUndo && step.weight > 10) {
      this.wantsSplit = false;
      outcome = { split: { round: this.now, slices: 2 } };
    }
    this.send({ type: 'attempt_finished', attempt: id, outcome, by: 'a worker' });
  }

  /** The calls that the steps of a move make, each some time after it has recorded its sequence. */
  private *tellRegions(activity, id) {
    if (activity === 'freezeSource') {
      const begins = () => this.send({ type: 'freeze_began', attempt: id });
      while (this.isCurrent(id) && !this.job.memo.move?.frozenAt && !begins()) yield;
      yield* this.tell(id, { source: false });
    }
    if (activity === 'switchOver') {
      this.send({ type: 'switched', attempt: id });
      yield* this.tell(id, { target: true, source: false });
    }
    if (activity === 'unfreezeSource' && this.job.memo.move?.frozenAt) {
      yield* this.tell(id, { source: true });
    }
    if (activity === 'prepareTarget' || activity === 'discardCopies') {
      yield* this.tell(id, { target: false });
    }
  }

  private isCurrent(id) {
    if (!isCurrent(this.job, id)) throw OVERTAKEN;
    return true;
  }

  private *tell(id, writable) {
    this.isCurrent(id);
    const key = `${id.step} ${id.isUndo}`;
    if (!this.sequences.has(key)) this.sequences.set(key, this.sequences.size + 1);
    const sequence = this.sequences.get(key);
    for (const [region, isWritable] of Object.entries(writable)) {
      yield;
      if (sequence >= this.regions[region].sequence)
        this.regions[region] = { isWritable, sequence };
      const { source, target } = this.regions;
      assert(!(source.isWritable && target.isWritable), 'writable in two regions');
    }
  }
}
