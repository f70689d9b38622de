// The version moves first and the log follows. So an attempt that is still `running` although the
// version has moved did finish, and one whose version has not moved was interrupted.
import type { ClientSession, Collection, Document, ObjectId, WithId } from 'mongodb';
import { messageOf } from '../../runtime/errors.js';
import {
  SCHEMA_VERSION_COLLECTION,
  SHIP_VERSION_COLLECTION,
  type TenantDatabase,
} from '../../tenant-data/mongo/database.js';
import { DURABLE } from '../../tenant-data/mongo/write-command.js';

const LOG_COLLECTION = 'migrationLog';
const VERSION_ID = 'migration_version';
const LONGEST_ERROR = 20_000;

export interface Attempt {
  migrationVersion: number;
  description: string;
  direction: 'up' | 'down';
  /** The database's version before the attempt, and after it if it succeeds. */
  fromVersion: number;
  toVersion: number;
  checksum: string;
  /** Rises with each attempt, whatever the runners' clocks say. */
  sequence: number;
  status: 'running' | 'completed' | 'failed';
  runner: string;
  startTime: Date;
  finishTime?: Date;
  durationMs?: number;
  error?: string;
  errorStack?: string;
  /** Of a transactional attempt. */
  sessionId?: Document;
}

export type LoggedAttempt = WithId<Attempt>;

export class History {
  private readonly log: Collection<Attempt>;

  constructor(private readonly database: TenantDatabase) {
    this.log = database.db.collection(LOG_COLLECTION, { writeConcern: DURABLE });
  }

  async version(): Promise<number> {
    return (await this.database.schemaVersion()) ?? 0;
  }

  /** Oldest first. Entries that another migrator wrote are left out. */
  attempts(): Promise<LoggedAttempt[]> {
    return this.log.find({ sequence: { $exists: true } }, { sort: { sequence: 1 } }).toArray();
  }

  async setVersion(version: number, session?: ClientSession): Promise<void> {
    const { db } = this.database;
    const options = session ? { session } : { writeConcern: DURABLE };
    const stored = { version: { $type: 'number' } } as const;
    const change = { $set: { version } };
    const ours = db.collection<{ _id: string }>(SCHEMA_VERSION_COLLECTION);
    if ((await ours.updateMany(stored, change, options)).matchedCount === 0) {
      await ours.updateOne({ _id: VERSION_ID }, change, { ...options, upsert: true });
    }
    // Kept in step, so that an older release that still runs ship's migrator repeats nothing.
    await db.collection(SHIP_VERSION_COLLECTION).updateMany(stored, change, options);
  }

  async begin(fields: Omit<Attempt, 'sequence' | 'status' | 'startTime'>): Promise<LoggedAttempt> {
    const last = await this.log.findOne({}, { sort: { sequence: -1 } });
    const sequence = (last?.sequence ?? 0) + 1;
    const attempt: Attempt = { ...fields, sequence, status: 'running', startTime: new Date() };
    const { insertedId } = await this.log.insertOne(attempt, { ignoreUndefined: true });
    return { ...attempt, _id: insertedId };
  }

  complete(attempt: LoggedAttempt): Promise<void> {
    return this.end(attempt, { status: 'completed' });
  }

  fail(attempt: LoggedAttempt, error: unknown): Promise<void> {
    const { stack = messageOf(error) } = Object(error) as { stack?: string };
    return this.end(attempt, {
      status: 'failed',
      error: messageOf(error).slice(0, LONGEST_ERROR),
      errorStack: String(stack).slice(0, LONGEST_ERROR),
    });
  }

  private async end(
    { _id, startTime }: { _id: ObjectId; startTime: Date },
    outcome: Partial<Attempt>,
  ): Promise<void> {
    const finishTime = new Date();
    const durationMs = finishTime.getTime() - startTime.getTime();
    await this.log.updateOne({ _id }, { $set: { ...outcome, finishTime, durationMs } });
  }
}
