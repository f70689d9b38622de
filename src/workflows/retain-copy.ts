import {
  CancellationScope,
  condition,
  continueAsNew,
  defineSignal,
  proxyActivities,
  setCurrentDetails,
  setHandler,
  workflowInfo,
} from '@temporalio/workflow';
import type { Retention } from '../activities/index.js';
import type { RetainedCopy } from '../client/registry.js';
import { purgeNowSignal } from '../client/temporal.js';
import { isObeyed } from './messages.js';

const { tendRetainedCopy } = proxyActivities<Retention>({
  startToCloseTimeout: '30 seconds',
  retry: { maximumInterval: '1 minute' },
});

/**
 * Waits on a durable timer, and then starts the job that purges a retained copy. The copy's record
 * in Postgres decides. This only passes on requests, and looks again when it is told to.
 */
export function retain_copy({ id }: { id: string }): Promise<RetainedCopy['status']> {
  const requests: ('look' | 'purge' | 'keep')[] = [];
  CancellationScope.current().cancelRequested.catch(() => requests.push('keep'));
  setHandler(purgeNowSignal, (...[sent]: unknown[]) => {
    if (isObeyed(purgeNowSignal.name, sent)) requests.push('purge');
  });
  setHandler(defineSignal('changed'), () => void requests.push('look'));

  return CancellationScope.nonCancellable(async () => {
    for (;;) {
      const { status, waitMs, details } = await tendRetainedCopy(id, requests.shift() ?? 'look');
      setCurrentDetails(details);
      if (requests.length > 0) continue;
      if (status !== 'retained') return status;
      if (workflowInfo().continueAsNewSuggested) await continueAsNew<typeof retain_copy>({ id });
      await condition(() => requests.length > 0, waitMs);
    }
  });
}
