import { createHash } from 'node:crypto';
import { Webhook } from 'standardwebhooks';
import type { TenantflowEvent } from '../client/job.js';
import { Unavailable } from '../errors.js';

const TIMEOUT_MS = 15_000;

/** A name for a webhook that may be shown, which its address may not. */
export function webhookName(url: string): string {
  return createHash('sha256').update(url).digest('hex').slice(0, 12);
}

/** Signs as Standard Webhooks specifies. A secret without `whsec_` is used as its own bytes. */
export async function postToWebhook(
  url: string,
  secret: string,
  event: TenantflowEvent,
): Promise<void> {
  const signer = secret.startsWith('whsec_')
    ? new Webhook(secret)
    : new Webhook(Buffer.from(secret).toString('base64'));
  const body = JSON.stringify(event);
  const now = new Date();
  const target = new URL(url);
  const headers: Record<string, string> = {
    'content-type': 'application/cloudevents+json',
    'webhook-id': event.id,
    'webhook-timestamp': String(Math.floor(now.getTime() / 1000)),
    'webhook-signature': signer.sign(event.id, now, body),
  };
  // fetch refuses an address that holds credentials.
  if (target.username) {
    const credentials = decodeURIComponent(`${target.username}:${target.password}`);
    headers.authorization = `Basic ${Buffer.from(credentials).toString('base64')}`;
    target.username = target.password = '';
  }

  const failed = (how: string): Unavailable =>
    new Unavailable('webhook_failed', `The webhook at ${target.host} ${how}.`);
  const response = await fetch(target, {
    method: 'POST',
    headers,
    body,
    redirect: 'manual',
    signal: AbortSignal.timeout(TIMEOUT_MS),
  }).catch(() => {
    throw failed('did not answer');
  });
  await response.body?.cancel();
  if (!response.ok) throw failed(`answered ${response.status}`);
}
