import type { ClientSession } from 'mongodb';
import { Failure, messageOf } from '../../runtime/errors.js';
import type { TenantDatabase } from '../../tenant-data/mongo/database.js';
import { untilAborted } from '../abort.js';
import { callStep, inTransaction } from './call.js';
import { findMigrationFiles } from './files.js';
import { History, type LoggedAttempt } from './history.js';
import type { MigrationStep } from './migration.js';
import { planDown, planUp, type PlannedStep } from './plan.js';
import { Survey } from './survey.js';
import { WatchedLease, type LeaseOptions } from './watched-lease.js';

/** How long a migration may go on after the runner was told to stop. */
const GRACE_MS = 5000;

export interface RunOptions extends LeaseOptions {
  directory: string;
  direction: 'up' | 'down';
  to?: number;
  dryRun?: boolean;
  retryInterrupted?: boolean;
  /** A second connection, for the migrations. Closing it stops one that ignores its signal. */
  theirs: TenantDatabase;
}

export interface RunResult {
  version: number;
  /** What was run, or in a dry run what would be. */
  steps: PlannedStep[];
}

export async function runMigrations(
  database: TenantDatabase,
  options: RunOptions,
): Promise<RunResult> {
  const { direction, to, log } = options;
  const files = await findMigrationFiles(options.directory);
  const plan = (survey: Survey): Promise<PlannedStep[]> =>
    direction === 'up' ? planUp(survey, to) : planDown(survey, to ?? 0);

  const before = await Survey.of(database, files);
  for (const warning of before.warnings) log(`Warning: ${warning}`);
  const foreseen = await plan(before);
  // With nothing to do, a deploy need not wait for tenant jobs.
  if (options.dryRun || (foreseen.length === 0 && !before.unended)) {
    return { version: before.version, steps: foreseen };
  }

  const lease = await WatchedLease.take(database, options);
  try {
    const survey = await Survey.of(database, files);
    const steps = survey.version === before.version ? foreseen : await plan(survey);
    const run = new Run(database, lease, options);
    if (survey.unended) await run.settle(survey.unended, survey.version, steps[0]);
    for (const step of steps) await run.take(step);
    return { version: steps.at(-1)?.toVersion ?? survey.version, steps };
  } finally {
    await options.theirs.close();
    await lease.release();
  }
}

class Run {
  private readonly history: History;
  private readonly givingUp = new AbortController();

  constructor(
    private readonly database: TenantDatabase,
    private readonly lease: WatchedLease,
    private readonly options: RunOptions,
  ) {
    this.history = new History(database);
    const giveUp = (): void => this.givingUp.abort();
    options.signal.addEventListener('abort', () => setTimeout(giveUp, GRACE_MS).unref());
    lease.lost.addEventListener('abort', giveUp);
  }

  /** Decides what becomes of an attempt whose runner died. */
  async settle(attempt: LoggedAttempt, version: number, next?: PlannedStep): Promise<void> {
    const { migrationVersion, sessionId } = attempt;
    if (version === attempt.toVersion) return this.history.complete(attempt);
    // Its open transaction would otherwise keep its locks for a minute.
    if (sessionId) await this.database.db.admin().command({ killSessions: [sessionId] });

    const isRerun = next?.file.version === migrationVersion && next.direction === attempt.direction;
    const isSafe = sessionId || (isRerun && next.migration.repeatable);
    if (!isSafe && !this.options.retryInterrupted) {
      throw new Failure(
        'migration_interrupted',
        `Migration ${migrationVersion} (${attempt.direction}) was interrupted, and may be partly ` +
          'applied. Check the data, then run again with --retry-interrupted.',
      );
    }
    await this.history.fail(attempt, 'Interrupted: its runner stopped before it had ended.');
    this.options.log(`Migration ${migrationVersion} had been interrupted.`);
  }

  async take(step: PlannedStep): Promise<void> {
    const { file, migration, direction, fromVersion, toVersion } = step;
    const { theirs, log, signal } = this.options;
    const description = String(migration.description ?? '');
    signal.throwIfAborted();
    await this.lease.check();
    const session = migration.transactional ? theirs.db.client.startSession() : undefined;
    const attempt = await this.history.begin({
      migrationVersion: file.version,
      description,
      direction,
      fromVersion,
      toVersion,
      checksum: file.checksum,
      runner: this.lease.holder,
      sessionId: session?.id,
    });
    log(`${direction === 'up' ? 'Applying' : 'Undoing'} ${file.name}: ${description}`);

    try {
      await untilAborted(this.givingUp.signal, () =>
        session ? this.transact(step, session) : this.call(step),
      );
    } catch (error) {
      // Stopped midway, it stays `running`: only its author knows whether it may run again.
      this.lease.lost.throwIfAborted();
      signal.throwIfAborted();
      await this.history.fail(attempt, error);
      const message = `${file.name} failed, and the version stays at ${fromVersion}:`;
      throw new Failure('migration_failed', message, { details: messageOf(error), cause: error });
    }
    if (!session) {
      await this.lease.check();
      await this.history.setVersion(toVersion);
    }
    await this.history.complete(attempt);
  }

  private async transact(step: PlannedStep, session: ClientSession): Promise<void> {
    const history = new History(this.options.theirs);
    await inTransaction(session, async (onError) => {
      // First, so that the transaction has begun before the migration sends anything in parallel.
      await history.setVersion(step.toVersion, session);
      await this.call(step, session, onError);
      await this.lease.check();
    });
  }

  private async call(
    { migration, direction }: PlannedStep,
    session?: ClientSession,
    onError?: (error: unknown) => void,
  ): Promise<void> {
    const { theirs, log } = this.options;
    const signal = AbortSignal.any([this.options.signal, this.lease.lost]);
    const step: MigrationStep = (context) =>
      direction === 'up' ? migration.migrate?.(context) : migration.down?.(context);
    await callStep(step, { client: theirs.db.client, log, signal, session, onError });
    // One that obeys the signal returns early, and that must not pass for having finished.
    signal.throwIfAborted();
  }
}
