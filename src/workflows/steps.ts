import { proxyActivities, scheduleActivity } from '@temporalio/workflow';
import type { Bookkeeping, Plan, StepActivity, UndoActivity } from '../activities/index.js';
import type { JobView, StepCall } from '../activities/saga/job-view.js';

export interface Step {
  name: string;
  /** What the Web UI shows. */
  summary: string;
  run: StepActivity;
  /** `true` for a step that only reads, or the activity that stands in for it. Otherwise skipped. */
  inDryRun?: true | StepActivity;
  undo?: UndoActivity;
  /** Once this step has started, the job only goes forward. */
  pointOfNoReturn?: true;
  /**
   * Whose workers run it and its undo, where regions have their own. The default is the source's,
   * since a step that reads the source sees its neighbours' parts of shared documents.
   */
  region?: 'target' | 'any';
  /** Its undo waits neither for the running step to stop nor for a region's workers. */
  undoAtOnce?: true;
  /** The step belongs only to moves with this strategy. */
  strategy?: 'live' | 'frozen';
  /** The step belongs only to jobs that erase or restore services. */
  forServices?: true;
  /** The step's part of the job's progress. The default is 1. */
  weight?: number;
  /** For a step that goes through the documents more than once: the weight of each phase, in order. */
  passes?: Record<string, number>;
}

export const ARCHIVE_PASSES = { dump: 3, pack: 4, check: 3 };

export function planOf(steps: Step[]): Plan {
  return steps.map(({ name, weight = 1, passes, undo, pointOfNoReturn, inDryRun, ...only }) => ({
    name,
    weight,
    passes,
    undo,
    pointOfNoReturn,
    inDryRun: inDryRun !== undefined,
    strategy: only.strategy,
    forServices: only.forServices,
  }));
}

/** These need only Postgres, and wait for it for as long as it is away. */
export function bookkeeping(summary: string): Bookkeeping {
  return proxyActivities<Bookkeeping>({
    summary,
    startToCloseTimeout: '15 seconds',
    retry: { maximumInterval: '10 seconds' },
  });
}

export function callStep(
  activity: string,
  call: StepCall,
  options: { summary: string; heartbeatTimeout: number; taskQueue: string | undefined },
): Promise<JobView> {
  return scheduleActivity(activity, [call], {
    ...options,
    // Otherwise the worker that runs the workflow would keep a step's slices for itself.
    allowEagerDispatch: !call.share,
    // A step may be paused for weeks. The heartbeat is what finds a dead worker.
    startToCloseTimeout: '365 days',
    // An undo must not start while the step still writes.
    cancellationType: 'WAIT_CANCELLATION_COMPLETED',
    // A step counts its own failures and gives up far sooner. This bounds one that kills its workers.
    retry: { maximumAttempts: 50, initialInterval: '500 ms', maximumInterval: '15 seconds' },
  });
}
