import { MongoServerError, type ClientSession } from 'mongodb';
import { messageOf } from '../../runtime/errors.js';
import { DURABLE } from '../../tenant-data/mongo/write-command.js';
import type { MigrationContext, MigrationStep } from './migration.js';
import { Watch } from './watch.js';

const NO_SUCH_TRANSACTION = 251;

interface Call extends Pick<MigrationContext, 'client' | 'log' | 'signal' | 'session'> {
  onError?: (error: unknown) => void;
}

/** Succeeds only if all the work that the step began has run. It ends when that work has ended. */
export async function callStep(step: MigrationStep, call: Call): Promise<void> {
  const { log, signal, session } = call;
  const watch = new Watch(call.client, session, call.onError);
  const { client } = watch;
  const unhandled: unknown[] = [];
  const note = (error: unknown): void => void unhandled.push(error);
  process.on('unhandledRejection', note);
  let problem: string | undefined;
  try {
    problem = watch.unfinished(await step({ db: client.db(), client, log, signal, session }));
  } finally {
    await watch.settle();
    process.off('unhandledRejection', note);
  }
  const [cause] = unhandled;
  if (unhandled.length > 0) {
    throw new Error(`A call that it did not await failed: ${messageOf(cause)}`, { cause });
  }
  if (problem) throw new Error(problem);
}

/**
 * The server ends a transaction at its first error, and answers all that follows as if trying again
 * could help. The driver would then do so for two minutes, unless `work` reports its errors.
 */
export async function inTransaction(
  session: ClientSession,
  work: (onError: (error: unknown) => void) => Promise<void>,
): Promise<void> {
  let lasting: MongoServerError | undefined;
  let hasConflict = false;
  const onError = (error: unknown): void => {
    if (!(error instanceof MongoServerError) || error.code === NO_SUCH_TRANSACTION) return;
    if (error.hasErrorLabel('TransientTransactionError')) hasConflict = true;
    else lasting = error;
  };
  const attempt = (): Promise<void> => {
    if (lasting && !hasConflict) {
      throw new Error(
        `It caught an error, but MongoDB ends a transaction at any error: ${lasting.message}. ` +
          'Avoid the error, as with an upsert, or do not make the migration transactional.',
        { cause: lasting },
      );
    }
    [lasting, hasConflict] = [undefined, false];
    return work(onError);
  };
  await session.withTransaction(attempt, { writeConcern: DURABLE });
}
