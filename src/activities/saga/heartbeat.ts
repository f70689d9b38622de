import { Context } from '@temporalio/activity';

export const HEARTBEAT_INTERVAL_MS = 500;

/** Beats from a timer, so that one long call to a database does not look like a dead worker. */
export async function withHeartbeat<Result>(
  work: () => Promise<Result>,
  details: () => unknown = () => undefined,
): Promise<Result> {
  const context = Context.current();
  const timer = setInterval(() => context.heartbeat(details()), HEARTBEAT_INTERVAL_MS);
  try {
    return await work();
  } finally {
    clearInterval(timer);
  }
}
