/*
 * Runs every saga. A job's record in Postgres says where it stands: which steps are done, which
 * undos are due, and whether it still can turn back. Each activity checks that record under its
 * lock before it acts, and returns a view of it. This loop only picks the next activity from the
 * newest view. So a run that was reset, or started again after a terminate, finds its place with
 * its first activity, and cannot repeat or undo what is settled.
 */
import {
  ActivityFailure,
  ApplicationFailure,
  CancellationScope,
  CancelledFailure,
  condition,
  defineSignal,
  patched,
  setCurrentDetails,
  setHandler,
  TimeoutFailure,
  upsertSearchAttributes,
  workflowInfo,
} from '@temporalio/workflow';
import type { OpenedJob } from '../activities/saga/bookkeeping.js';
import type { JobView, Slice, StepCall } from '../activities/saga/job-view.js';
import { isFinal, type JobError, type JobType, type SteeringAction } from '../client/job.js';
import type { Verdict } from '../client/job.js';
import {
  approveUpdate,
  pauseSignal,
  progressSignal,
  rejectUpdate,
  resumeSignal,
  retrySignal,
  searchAttributes,
  searchAttributesOf,
  statusQuery,
  type Decision,
  type JobInput,
  type JobResult,
  type LiveStatus,
} from '../client/temporal.js';
import { detailsOf, liveStatusOf } from './display.js';
import { checkDecision, deadlineIn, isObeyed, progressIn } from './messages.js';
import { bookkeeping, callStep, planOf, type Step } from './steps.js';

const MINUTE_MS = 60_000;
const DAY_MS = 24 * 60 * MINUTE_MS;
/** Our clock may be ahead of the worker's, which then finds that a deadline has not come yet. */
const MIN_DEADLINE_WAIT_MS = 250;

/** From a step that has set a deadline, which must hold even if that step's worker dies. */
const viewSignal = defineSignal<[JobView]>('view');

export function runSaga(input: JobInput | undefined, steps: Step[]): Promise<JobResult> {
  const cancelled = CancellationScope.current().cancelRequested;
  // A cancel is a request like pause: the job's record decides whether it can still be granted.
  return CancellationScope.nonCancellable(() => new Saga(steps).run(input, cancelled));
}

class Saga {
  private readonly jobId = workflowInfo().workflowId;
  private readonly type = workflowInfo().workflowType as JobType;
  private job: JobView = {
    revision: -1,
    status: 'queued',
    course: 'reversible',
    progress: 0,
    counts: null,
    step: null,
    steps: [],
    error: null,
    createdTenantId: null,
  };
  private dryRun = false;
  private publishesStatus = false;
  private publishedStatus: JobView['status'] | undefined;
  private heartbeatTimeoutMs = 0;
  private slicesAtOnce = 1;
  private taskQueues: OpenedJob['taskQueues'] = {};
  /** It only says when to look at the job's record, so a false one does no harm. */
  private announcedDeadline = Infinity;
  private forwardStep: CancellationScope | undefined;
  /** Requests from outside, applied one at a time in the order of their arrival. */
  private steering: Promise<void> = Promise.resolve();

  constructor(private readonly steps: Step[]) {}

  async run(input: JobInput | undefined, cancelled: Promise<never>): Promise<JobResult> {
    // Requests that arrive early queue up behind the opening.
    this.steering = this.open(input);
    this.listen(cancelled);
    void this.keepDeadlines();

    for (;;) {
      const steering = this.steering;
      await steering;
      if (steering !== this.steering) continue;
      if (isFinal(this.job.status)) return this.outcome();
      if (this.isWaiting()) await this.waitForOperator();
      else if (this.job.course === 'undoing') await this.undoLatest();
      else await this.doNext();
    }
  }

  private async open(input: JobInput | undefined): Promise<void> {
    const { jobId, type } = this;
    const opened = await bookkeeping('Open the job')
      .openJob({ jobId, type, input, plan: planOf(this.steps) })
      .catch((error: unknown) => {
        throw failureOf(describe(error));
      });
    this.heartbeatTimeoutMs = opened.heartbeatTimeoutMs;
    this.slicesAtOnce = opened.sharesAtOnce;
    if (opened.searchValues) upsertSearchAttributes(searchAttributesOf(opened.searchValues));
    // The patch is for a history in which an older worker ran this code, and a newer one `openJob`.
    this.publishesStatus = opened.isStatusSearchable === true && patched('status-attribute');
    this.dryRun = opened.dryRun;
    this.taskQueues = opened.taskQueues;
    this.adopt(opened.job);
  }

  private listen(cancelled: Promise<never>): void {
    const steer = (action: SteeringAction, recorded = false): void => {
      this.steering = this.steering.then(() =>
        CancellationScope.nonCancellable(() => this.steer(action, recorded)),
      );
      // The loop in `run` meets the error, if the opening fails.
      this.steering.catch(() => {});
    };
    cancelled.catch(() => steer('cancel'));
    for (const signal of [pauseSignal, resumeSignal, retrySignal]) {
      const action = signal.name as SteeringAction;
      setHandler(signal, (...[sent]) => {
        if (isObeyed(action, sent, 'recorded')) steer(action, sent?.recorded);
      });
    }
    setHandler(progressSignal, (sent) => {
      const update = progressIn(sent, this.job.step);
      if (update) this.adopt({ ...this.job, ...update });
    });
    setHandler(viewSignal, (view) => {
      if (!patched('view-gives-only-deadline')) {
        if (Array.isArray(view?.steps)) this.adopt(view);
      } else
        this.announcedDeadline = Math.min(this.announcedDeadline, deadlineIn(view) ?? Infinity);
    });
    const checked = { validator: checkDecision };
    setHandler(approveUpdate, (decision) => this.decide('approve', decision), checked);
    setHandler(rejectUpdate, (decision) => this.decide('reject', decision), checked);
    setHandler(statusQuery, () => liveStatusOf(this.jobId, this.type, this.job));
  }

  private async steer(action: SteeringAction, recorded: boolean): Promise<void> {
    const { steerJob, readJob } = bookkeeping(`Take a request to ${action}`);
    const { jobId } = this;
    this.adopt(await (recorded ? readJob({ jobId }) : steerJob({ jobId, action })));
  }

  private async decide(verdict: Verdict, decision: Decision): Promise<LiveStatus> {
    const { decideJob } = bookkeeping(`Take a decision to ${verdict}`);
    const call = { jobId: this.jobId, verdict, decision };
    const earlier = this.steering;
    const decided = earlier.then(async () =>
      this.adopt(await CancellationScope.nonCancellable(() => decideJob(call))),
    );
    // A refusal fails the update, and not the job.
    this.steering = decided.catch(() => earlier);
    this.steering.catch(() => {});
    await decided.catch((error: unknown) => {
      throw failureOf(describe(error));
    });
    return liveStatusOf(this.jobId, this.type, this.job);
  }

  /** Runs beside the steps, so a deadline holds whatever they are doing or waiting for. */
  private async keepDeadlines(): Promise<never> {
    for (;;) {
      await condition(() => this.deadline() < Infinity);
      const deadline = this.deadline();
      const waitMs = Math.max(deadline - Date.now(), MIN_DEADLINE_WAIT_MS);
      if (await condition(() => this.deadline() !== deadline, waitMs)) continue;
      this.announcedDeadline = Infinity;
      this.adopt(await bookkeeping('The deadline has come').enforceDeadline({ jobId: this.jobId }));
    }
  }

  private deadline(): number {
    const { course, deadline = Infinity } = this.job;
    return course === 'reversible' ? Math.min(deadline, this.announcedDeadline) : Infinity;
  }

  private async doNext(): Promise<void> {
    const next = this.job.steps.find(({ status }) => !['succeeded', 'skipped'].includes(status));
    if (!next) return this.close();
    const step = this.stepNamed(next.name);

    const activity = this.dryRun && typeof step.inDryRun === 'string' ? step.inDryRun : step.run;
    const scope = (this.forwardStep = new CancellationScope());
    this.adopt({
      ...this.job,
      step: step.name,
      steps: this.job.steps.map((each) => (each === next ? { ...each, status: 'running' } : each)),
    });
    const run = (slice?: Slice): Promise<void> => {
      const summary = slice ? `${step.summary}, slice ${slice.index + 1}` : step.summary;
      return this.attempt(step.name, () =>
        scope.run(() =>
          this.call(activity, { step: step.name, share: slice }, summary, step.region),
        ),
      );
    };
    const running = (this.job.shares ? this.runSlices([...this.job.shares], run) : run()).finally(
      () => (this.forwardStep = undefined),
    );
    await condition(() => !this.forwardStep || this.isUndoUrgent());
    if (this.forwardStep) await this.undoLatest();
    await running;
  }

  /** It ends only when no slice is running, so an undo never starts beside one. */
  private async runSlices(waiting: Slice[], run: (slice: Slice) => Promise<void>): Promise<void> {
    const isLeft = ({ round, index }: Slice): boolean =>
      this.job.shares?.some((left) => left.round === round && left.index === index) ?? false;
    const lane = async (): Promise<void> => {
      for (let slice = waiting.shift(); slice; slice = waiting.shift()) {
        if (['paused', 'queued'].includes(this.job.status)) await this.waitForOperator();
        if (isLeft(slice)) await run(slice);
      }
    };
    await Promise.all(Array.from({ length: this.slicesAtOnce }, lane));
  }

  private async undoLatest(): Promise<void> {
    const latest = this.job.steps.findLast(({ undoDue }) => undoDue);
    if (!latest?.undoDue) return this.close();
    const { name, undoDue } = latest;
    const { undoAtOnce, region } = this.stepNamed(name);
    await this.attempt(name, () =>
      this.call(undoDue, { step: name }, `Undo ${name}`, undoAtOnce ? 'any' : region),
    );
  }

  private isUndoUrgent(): boolean {
    const latest = this.job.steps.findLast(({ undoDue }) => undoDue);
    return latest !== undefined && this.stepNamed(latest.name).undoAtOnce === true;
  }

  private stepNamed(name: string): Step {
    const step = this.steps.find((each) => each.name === name);
    if (!step) throw new Error(`This version of ${this.type} has no step ${name}`);
    return step;
  }

  private close(): Promise<void> {
    return this.attempt(null, () =>
      this.call('closeJob', { step: 'close' }, 'Clean up and close the job', 'target'),
    );
  }

  private call(
    activity: string,
    call: Omit<StepCall, 'jobId'>,
    summary: string,
    region: Step['region'],
  ): Promise<JobView> {
    const taskQueue = region === 'any' ? undefined : this.taskQueues[region ?? 'source'];
    const options = { summary, heartbeatTimeout: this.heartbeatTimeoutMs, taskQueue };
    return callStep(activity, { jobId: this.jobId, ...call }, options);
  }

  private async attempt(step: string | null, activity: () => Promise<JobView>): Promise<void> {
    const undoing = this.job.course === 'undoing';
    try {
      this.adopt(await activity());
    } catch (error) {
      // Anything else is a fault in this code. It stalls the run until a fix is deployed.
      if (!(error instanceof ActivityFailure || error instanceof CancelledFailure)) throw error;
      const failure = { jobId: this.jobId, step, undoing, error: describe(error) };
      this.adopt(await bookkeeping(`Record that ${step ?? 'closing'} stopped`).failStep(failure));
    }
  }

  private isWaiting(): boolean {
    return ['queued', 'paused', 'blocked', 'awaiting_approval'].includes(this.job.status);
  }

  /** It looks again now and then, since a reset can bring back a wait that has already ended. */
  private async waitForOperator(): Promise<void> {
    let waitMs = MINUTE_MS;
    while (!(await condition(() => !this.isWaiting(), waitMs))) {
      this.adopt(await bookkeeping('Look for changes').readJob({ jobId: this.jobId }));
      waitMs = Math.min(waitMs * 4, DAY_MS);
    }
  }

  private adopt(job: JobView): void {
    if (job.revision < this.job.revision) return;
    this.job = { ...job, progress: Math.max(job.progress, this.job.progress) };
    setCurrentDetails(detailsOf(this.job, this.steps));
    if (this.publishesStatus && job.status !== this.publishedStatus) {
      this.publishedStatus = job.status;
      upsertSearchAttributes([{ key: searchAttributes.status, value: job.status }]);
    }
    if (job.course === 'undoing') this.forwardStep?.cancel();
  }

  private outcome(): JobResult {
    const { status, error, createdTenantId } = this.job;
    if (status === 'cancelled') throw new CancelledFailure('The job was cancelled and undone');
    if (error) throw failureOf(error);
    return { jobId: this.jobId, createdTenantId };
  }
}

function describe(error: unknown): JobError {
  const cause = error instanceof ActivityFailure ? error.cause : error;
  if (cause instanceof ApplicationFailure && cause.nonRetryable) {
    return { code: cause.type ?? 'step_failed', message: cause.message };
  }
  if (cause instanceof TimeoutFailure) {
    return {
      code: 'worker_lost',
      message: 'Every worker that took this step died or fell silent.',
    };
  }
  return { code: 'step_failed', message: cause instanceof Error ? cause.message : String(cause) };
}

function failureOf({ code, message }: JobError): ApplicationFailure {
  return ApplicationFailure.nonRetryable(message, code);
}
