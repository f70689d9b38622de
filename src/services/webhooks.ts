import { createHash } from 'node:crypto';
import { Webhook } from 'standardwebhooks';
import type { TenantflowEvent } from '../client/job.js';
import { Unavailable } from '../runtime/errors.js';
import type { Logger } from '../runtime/log.js';

const TIMEOUT_MS = 15_000;
/** The least that Standard Webhooks allows. */
const SHORTEST_SECRET_BYTES = 24;

/** A name for a webhook that may be shown, which its address may not. */
export function webhookName(url: string): string {
  return createHash('sha256').update(url).digest('hex').slice(0, 12);
}

export function warnOfShortSecrets(secrets: string[], log: Logger): void {
  const bytesOf = (secret: string): number =>
    Buffer.from(secret.slice('whsec_'.length), 'base64').length;
  if (secrets.every((secret) => bytesOf(secret) >= SHORTEST_SECRET_BYTES)) return;
  log.warn(
    `TENANTFLOW_WEBHOOK_SECRET has a secret of fewer than ${SHORTEST_SECRET_BYTES} bytes, which ` +
      'could be guessed from one event. Make one with: echo whsec_$(openssl rand -base64 32)',
  );
}

/** Receivers tell repeats by it, so it names the installation where the event's source does. */
function messageIdOf({ source, id }: TenantflowEvent): string {
  const installation = source.split('/')[2];
  return installation ? `${installation}-${id}` : id;
}

/** Signs as Standard Webhooks specifies, with each secret, so that receivers may know either. */
export async function postToWebhook(
  url: string,
  secrets: string[],
  event: TenantflowEvent,
): Promise<void> {
  const id = messageIdOf(event);
  const body = JSON.stringify(event);
  const now = new Date();
  const target = new URL(url);
  const headers: Record<string, string> = {
    'content-type': 'application/cloudevents+json',
    'webhook-id': id,
    'webhook-timestamp': String(Math.floor(now.getTime() / 1000)),
    'webhook-signature': secrets.map((secret) => new Webhook(secret).sign(id, now, body)).join(' '),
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
