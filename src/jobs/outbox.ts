import { promiseLimit } from '../evolution/promise-limit.js';
import { Failure } from '../runtime/errors.js';
import { traceOf } from '../runtime/log.js';
import { postToWebhook, webhookName } from '../services/webhooks.js';
import {
  findEvent,
  markAllDispatched,
  markDispatched,
  undispatchedEvents,
} from '../store/events.js';
import type { Resources } from './resources.js';

const STARTS_AT_ONCE = 5;

/**
 * Hands each new event to a delivery workflow of its own. It never throws: what is left now is
 * taken by the next call, at the latest the settle schedule's.
 */
export async function dispatchEvents({ pool, temporal, settings, log }: Resources): Promise<void> {
  const webhooks = settings.webhooks?.urls.map(webhookName);
  try {
    if (!webhooks) return await markAllDispatched(pool);
    await promiseLimit(await undispatchedEvents(pool), STARTS_AT_ONCE, async (event) => {
      await temporal.start('deliver_event', {
        workflowId: `event-${event.id}-${event.subject}`,
        workflowIdReusePolicy: 'REJECT_DUPLICATE',
        staticSummary: event.type,
        args: [{ eventId: event.id, webhooks, retryDelayMs: settings.retryDelayMs }],
      });
      await markDispatched(pool, event.id);
    });
  } catch (error) {
    log.warn(traceOf(error), 'Events were not dispatched yet');
  }
}

export async function postEvent(
  { pool, settings: { webhooks } }: Resources,
  eventId: string,
  webhook: string,
): Promise<void> {
  const url = webhooks?.urls.find((each) => webhookName(each) === webhook);
  if (!webhooks || !url) {
    throw new Failure('webhook_removed', 'The webhook is no longer in TENANTFLOW_WEBHOOK_URLS.');
  }
  const event = await findEvent(pool, eventId);
  if (!event) throw new Failure('event_not_found', `There is no event ${eventId}.`);
  await postToWebhook(url, webhooks.secrets, event);
}
