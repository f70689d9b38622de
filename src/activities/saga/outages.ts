// Our own Postgres or Temporal being away is no fault of a step, and uses up none of its attempts.
import { sleep } from '@temporalio/activity';
import { Failure } from '../../runtime/errors.js';
import { isPostgresAway } from '../../store/postgres.js';
import { withHeartbeat } from './heartbeat.js';

const LOOK_AGAIN_MS = 1000;

export function isOutage(error: unknown): boolean {
  return error instanceof Failure ? error.code === 'temporal_unreachable' : isPostgresAway(error);
}

/**
 * Repeats a change until Postgres takes it, or the activity is cancelled. The change must be safe
 * to make twice, since the reply to a commit can be lost.
 */
export function oncePostgresAnswers<Result>(change: () => Promise<Result>): Promise<Result> {
  return withHeartbeat(async () => {
    for (;;) {
      try {
        return await change();
      } catch (error) {
        if (!isPostgresAway(error)) throw error;
      }
      await sleep(LOOK_AGAIN_MS);
    }
  });
}
