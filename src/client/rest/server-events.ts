import { createParser, type EventSourceMessage } from 'eventsource-parser';
import { unexpectedReply, unreachable } from './error.js';

/** The API writes at least every 15 seconds, so a connection this quiet is dead. */
const SILENCE_MS = 60_000;

/** The server-sent events in a reply of the API at `url`. */
export async function* eventsIn(reply: Response, url: string): AsyncGenerator<EventSourceMessage> {
  if (!reply.body || !reply.headers.get('content-type')?.startsWith('text/event-stream')) {
    await reply.body?.cancel();
    throw unexpectedReply(url, reply.status);
  }
  const reader = reply.body.pipeThrough(new TextDecoderStream()).getReader();
  const hangUp = (): Promise<void> => reader.cancel().catch(() => {});
  const messages: EventSourceMessage[] = [];
  const parser = createParser({ onEvent: (message) => messages.push(message) });
  try {
    for (;;) {
      const silence = setTimeout(() => void hangUp(), SILENCE_MS);
      const { done, value } = await reader
        .read()
        .catch((cause: unknown) => Promise.reject(unreachable(url, cause)))
        .finally(() => clearTimeout(silence));
      if (done) return;
      parser.feed(value);
      yield* messages.splice(0);
    }
  } finally {
    await hangUp();
  }
}
