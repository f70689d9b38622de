import { scheduleActivity } from '@temporalio/workflow';

/** One call to an `external` service: an activity on another team's task queue. */
export function call_service(call: {
  activity: string;
  input: object;
  taskQueue: string;
  timeoutMs: number;
}): Promise<unknown> {
  return scheduleActivity(call.activity, [call.input], {
    taskQueue: call.taskQueue,
    scheduleToCloseTimeout: call.timeoutMs,
    heartbeatTimeout: '1 minute',
    // A discard must not start while a copy still writes.
    cancellationType: 'WAIT_CANCELLATION_COMPLETED',
    retry: { maximumAttempts: 5, initialInterval: '250 ms' },
  });
}
