// These two may run for years. Their state is in Postgres, so a new run needs only the id.
import {
  ActivityFailure,
  condition,
  continueAsNew,
  defineSignal,
  isCancellation,
  proxyActivities,
  setCurrentDetails,
  setHandler,
  workflowInfo,
} from '@temporalio/workflow';
import type { Evolution } from '../activities/evolution/index.js';

const LONGEST_HISTORY = 300;
const LOOK_AGAIN_MS = 10_000;
const LONGEST_REST_MS = 15 * 60_000;

interface Input {
  id: string;
  /** When an earlier run last had work, or was woken. */
  busyAt?: number;
}

const wakeSignal = defineSignal('wake');

const DETAILS = {
  expand: '**Expand**: adding the new shape',
  migrate:
    '**Migrate**: the background migration fills the new shape. Contract has to be asked for',
  count: '**Contract** was asked for: counting the old shape',
  contract: '**Contract**: removing the old shape',
  reverse: '**Reverse**: the background migration empties the new shape',
  done: '**Contracted**',
};

/** With a queue, it is an activity that touches data, and that gives way to other regions if it fails. */
function activities(summary: string, queue?: string | null): Evolution {
  const takesTurns = queue !== undefined;
  return proxyActivities<Evolution>({
    summary,
    taskQueue: queue ?? undefined,
    scheduleToStartTimeout: queue ? '15 seconds' : undefined,
    // One activity runs batches for as long as there are any. The heartbeat finds a dead worker.
    startToCloseTimeout: '365 days',
    heartbeatTimeout: '10 seconds',
    cancellationType: 'WAIT_CANCELLATION_COMPLETED',
    retry: {
      initialInterval: '500 ms',
      maximumInterval: '10 seconds',
      maximumAttempts: takesTurns ? 5 : undefined,
    },
  });
}

export function background_migration(input: Input): Promise<void> {
  const { id } = input;
  return repeat(input, async () => {
    const queues = await activities('Read the migration').planMigration(id);
    if (!queues) return null;
    setCurrentDetails('Running the batches and counts that are due');
    let waitMs = Infinity;
    for (const queue of queues) {
      const ran = await attempt(activities('Run batches', queue).runBatches(id, queue));
      // What has just been done may have freed other work, or have been the last.
      const dueInMs = ran ? (ran.dueInMs ?? Infinity) : LOOK_AGAIN_MS;
      waitMs = Math.min(waitMs, ran?.batches ? 0 : dueInMs);
    }
    setCurrentDetails('Nothing is due');
    return waitMs;
  });
}

/** The batches of migrate, reverse and contract run in the background migration of the same id. */
export function data_change(input: Input): Promise<void> {
  const { id } = input;
  return repeat(input, async () => {
    const plan = await activities('Read the change').planChange(id);
    const { step, queues, countRequest, postponedOn = [] } = plan;
    setCurrentDetails(DETAILS[step]);
    const expand = (queue: string | null): Promise<boolean | null> =>
      attempt(activities('Expand', queue).expandChange(id, queue));
    if (step === 'expand')
      return (await Promise.all(queues.map(expand))).every(Boolean) ? 0 : LOOK_AGAIN_MS;
    if (postponedOn.length > 0) await Promise.all(postponedOn.map(expand));
    if (step === 'count') {
      const counts = await Promise.all(
        queues.map((queue) =>
          attempt(activities('Count the old shape', queue).countOldShape(id, queue)),
        ),
      );
      const isCounted = counts.length > 0 && counts.every((count) => count !== null);
      const remaining = isCounted
        ? counts.reduce<number>((sum, count) => sum + (count ?? 0), 0)
        : null;
      await activities('Decide on contract').decideContract(id, countRequest, remaining);
      return 0;
    }
    return step === 'done' && postponedOn.length === 0 ? null : Infinity;
  });
}

/** Gives null for an activity that has failed, or whose region has no worker. The next turn retries. */
function attempt<Result>(activity: Promise<Result>): Promise<Result | null> {
  return activity.catch((error: unknown) => {
    if (error instanceof ActivityFailure && !isCancellation(error)) return null;
    throw error;
  });
}

/** `turn` gives how long it is until something is due, or null to end. A signal ends the wait. */
async function repeat(input: Input, turn: () => Promise<number | null>): Promise<void> {
  let { busyAt = Date.now() } = input;
  let isWoken: boolean;
  setHandler(wakeSignal, () => {
    isWoken = true;
    busyAt = Date.now();
  });
  while (workflowInfo().historyLength < LONGEST_HISTORY) {
    isWoken = false;
    const dueInMs = await turn();
    if (dueInMs === null) return;
    if (dueInMs === 0) busyAt = Date.now();
    else await condition(() => isWoken, restMs(dueInMs, Date.now() - busyAt));
  }
  await continueAsNew({ id: input.id, busyAt });
}

/**
 * Temporal Cloud bills each activity and timer, so rests grow with the time without work. The least
 * rest grows too, which gathers the recounts of many finished tenants into one turn.
 */
function restMs(dueInMs: number, idleMs: number): number {
  const longest = Math.min(Math.max(idleMs, LOOK_AGAIN_MS), LONGEST_REST_MS);
  return Math.ceil(Math.min(Math.max(dueInMs, idleMs / 4), longest));
}
