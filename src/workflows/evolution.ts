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
/** A new tenant, or the end of a job, sends no signal, and is noticed within this time. */
const LOOK_AGAIN_MS = 10_000;
const IDLE_MS = 60_000;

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

export function background_migration(input: { id: string }): Promise<void> {
  const { id } = input;
  return repeat(input, async () => {
    const queues = await activities('Read the migration').planMigration(id);
    if (!queues) return null;
    setCurrentDetails('Running the batches and counts that are due');
    let waitMs = LOOK_AGAIN_MS;
    for (const queue of queues) {
      const ran = await attempt(activities('Run batches', queue).runBatches(id, queue));
      // What has just been done may have freed other work, or have been the last.
      waitMs = Math.min(waitMs, ran?.batches ? 0 : (ran?.dueInMs ?? waitMs));
    }
    setCurrentDetails('Nothing is due');
    return waitMs;
  });
}

/** The batches of migrate, reverse and contract run in the background migration of the same id. */
export function data_change(input: { id: string }): Promise<void> {
  const { id } = input;
  return repeat(input, async () => {
    const { step, queues, countRequest } = await activities('Read the change').planChange(id);
    setCurrentDetails(DETAILS[step]);
    if (step === 'expand') {
      const expanded = await Promise.all(
        queues.map((queue) => attempt(activities('Expand', queue).expandChange(id, queue))),
      );
      return expanded.every(Boolean) ? 0 : LOOK_AGAIN_MS;
    }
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
    return step === 'done' ? null : step === 'contract' ? LOOK_AGAIN_MS : IDLE_MS;
  });
}

/** Gives null for an activity that has failed, or whose region has no worker. The next turn retries. */
function attempt<Result>(activity: Promise<Result>): Promise<Result | null> {
  return activity.catch((error: unknown) => {
    if (error instanceof ActivityFailure && !isCancellation(error)) return null;
    throw error;
  });
}

/** `turn` gives how long to wait before the next, or null to end. A signal ends the wait. */
async function repeat(input: { id: string }, turn: () => Promise<number | null>): Promise<void> {
  let isWoken: boolean;
  setHandler(wakeSignal, () => void (isWoken = true));
  while (workflowInfo().historyLength < LONGEST_HISTORY) {
    isWoken = false;
    const waitMs = await turn();
    if (waitMs === null) return;
    if (waitMs > 0) await condition(() => isWoken, waitMs);
  }
  await continueAsNew(input);
}
