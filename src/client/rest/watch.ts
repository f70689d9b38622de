import type { EventSourceMessage } from 'eventsource-parser';
import { isFinal, type Job, type LogLine } from '../job.js';
import { TenantflowError, unreachable } from './error.js';
import { eventsIn } from './server-events.js';
import { path, type CallOptions, type Transport } from './transport.js';

const FIRST_DELAY_MS = 250;
const LONGEST_DELAY_MS = 5000;

export type JobUpdate = { type: 'progress'; job: Job } | { type: 'log'; line: LogLine };

export interface WatchOptions extends CallOptions {
  /** How long the API may stay away before the watch throws. The default is five minutes. */
  reconnectForMs?: number;
  /** Called each time that the connection is lost, or cannot be made again. */
  onDisconnect?: (error: TenantflowError) => void;
}

export async function* watchJob(
  transport: Transport,
  id: string,
  options: WatchOptions = {},
): AsyncGenerator<JobUpdate> {
  const { reconnectForMs = 300_000, onDisconnect } = options;
  const signal = transport.signalFor(options);
  let position: string | undefined;
  let heardAt: number | undefined;
  let delayMs = FIRST_DELAY_MS;
  for (;;) {
    try {
      // Only `progress` carries a position. Lines wait for it, or a reconnection would repeat them.
      let lines: JobUpdate[] = [];
      for await (const message of messagesOf(transport, id, position, signal)) {
        if (message.event === 'log') {
          lines.push({ type: 'log', line: JSON.parse(message.data) as LogLine });
        }
        if (message.event !== 'progress') continue;
        const job = JSON.parse(message.data) as Job;
        position = message.id;
        heardAt = undefined;
        delayMs = FIRST_DELAY_MS;
        yield* lines;
        lines = [];
        yield { type: 'progress', job };
        if (isFinal(job.status)) return;
      }
      throw unreachable(transport.url, undefined);
    } catch (error) {
      signal?.throwIfAborted();
      // A first connection that fails more likely has a wrong address than an API that restarts.
      const wasConnected = position !== undefined;
      if (!(error instanceof TenantflowError && error.isTransient && wasConnected)) throw error;
      heardAt ??= Date.now();
      if (Date.now() - heardAt >= reconnectForMs) throw error;
      onDisconnect?.(error);
    }
    await sleep(delayMs, signal);
    delayMs = Math.min(delayMs * 2, LONGEST_DELAY_MS);
  }
}

async function* messagesOf(
  transport: Transport,
  id: string,
  position: string | undefined,
  signal: AbortSignal | undefined,
): AsyncGenerator<EventSourceMessage> {
  const headers = position === undefined ? undefined : { 'last-event-id': position };
  const reply = await transport.send('GET', path`/jobs/${id}/stream`, { headers, signal });
  yield* eventsIn(reply, transport.url);
}

/** Ends early on an abort, which the next call then throws. */
function sleep(ms: number, signal: AbortSignal | undefined): Promise<void> {
  return new Promise((resolve) => {
    const wake = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', wake);
      resolve();
    };
    const timer = setTimeout(wake, ms);
    signal?.addEventListener('abort', wake);
  });
}
