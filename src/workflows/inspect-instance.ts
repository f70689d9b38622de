import { ActivityFailure, ApplicationFailure, proxyActivities } from '@temporalio/workflow';
import type { Inspecting } from '../activities/index.js';

const { failInspection } = proxyActivities<Inspecting>({ startToCloseTimeout: '15 seconds' });

/** `taskQueue` is that of the instance's region, which the sampled documents must not leave. */
export async function inspect_instance(input: {
  instanceId: string;
  taskQueue?: string;
}): Promise<void> {
  const { instanceId, taskQueue } = input;
  const { inspectInstance } = proxyActivities<Inspecting>({
    taskQueue,
    summary: 'Sample each collection, and look for what the profile misses',
    scheduleToStartTimeout: '10 minutes',
    startToCloseTimeout: '1 hour',
    heartbeatTimeout: '2 minutes',
    // It loads a production database, so only a person asks for it again.
    retry: { maximumAttempts: 1 },
  });
  try {
    await inspectInstance(instanceId);
  } catch (error) {
    const cause = error instanceof ActivityFailure ? error.cause : error;
    const message = "No worker of the instance's region finished it in time.";
    await failInspection(
      instanceId,
      cause instanceof ApplicationFailure
        ? { code: cause.type ?? 'unexpected_error', message: cause.message }
        : { code: 'worker_lost', message },
    );
    throw error;
  }
}
