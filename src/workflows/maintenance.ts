import { proxyActivities } from '@temporalio/workflow';
import type { Maintenance } from '../activities/index.js';

// A schedule starts these two again soon enough, so they are not retried for long.
const { settleJobs, removeExpiredFiles } = proxyActivities<Maintenance>({
  startToCloseTimeout: '1 hour',
  heartbeatTimeout: '10 seconds',
  retry: { maximumAttempts: 2 },
});

export function settle_jobs(): Promise<{ settled: number }> {
  return settleJobs();
}

export function enforce_retention(): Promise<{ removed: number }> {
  return removeExpiredFiles();
}

/** Webhooks are named by a hash, since an address may hold a secret. Each is tried for three days. */
export async function deliver_event(input: {
  eventId: string;
  webhooks: string[];
  retryDelayMs: number;
}): Promise<void> {
  const { postEvent } = proxyActivities<Maintenance>({
    startToCloseTimeout: '30 seconds',
    scheduleToCloseTimeout: '3 days',
    retry: {
      initialInterval: input.retryDelayMs,
      backoffCoefficient: 3,
      maximumInterval: '1 hour',
    },
  });
  const { eventId, webhooks } = input;
  const posts = await Promise.allSettled(webhooks.map((hook) => postEvent(eventId, hook)));
  for (const post of posts) if (post.status === 'rejected') throw post.reason;
}
