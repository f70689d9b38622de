// One writer for each tenant in each database, or one for the whole database.
//
// A job holds its lease until it ends, even while it is blocked. A command's lease is renewed,
// and lapses soon after the command dies. Each attempt at a step takes a new token, so the one
// before it finds out at its next check that it is stale. An undone job leaves its lease behind,
// free to take, so that a stale attempt can tell "undone" from "finished".
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Collection, Filter } from 'mongodb';
import { Refusal } from '../../runtime/errors.js';
import { checkCode } from '../ownership/codes.js';
import { BOOKKEEPING_PREFIX, WHOLE_DATABASE } from '../ownership/ownership.js';
import { StopsEverything } from '../work/each-collection.js';
import type { Slice } from '../work/parts.js';
import type { TenantDatabase } from './database.js';
import { Journal } from './journal.js';
import { DUPLICATE_KEY, explain, serverCode } from './retries.js';
import { DURABLE } from './write-command.js';

const LEASE_COLLECTION = `${BOOKKEEPING_PREFIX}leases`;

const LAPSES_AFTER_MS = 8000;
const RENEW_EVERY_MS = 1000;
const POLL_MS = 200;

const LAPSED = { $lt: ['$renewedAt', { $subtract: ['$$NOW', LAPSES_AFTER_MS] }] };
const IN_FORCE: Filter<LeaseRow> = {
  state: { $ne: 'undone' },
  $nor: [{ lapses: true, $expr: LAPSED }],
};

interface LeaseRow {
  _id: string;
  holder: string;
  token: string;
  /** The tokens of the slices that run in the attempt's place, by their index. */
  shares?: Record<string, string>;
  state: 'held' | 'undoing' | 'undone';
  lapses: boolean;
  renewedAt: Date;
}

export class LeaseLost extends StopsEverything {
  constructor(code: string) {
    super('lease_lost', `This attempt no longer holds tenant ${code}, so it has stopped writing.`);
  }
}

export class Lease {
  readonly journal: Journal;
  private readonly rows: Collection<LeaseRow>;
  private readonly token = randomUUID();
  private tokenField = 'token';
  private undoing = false;
  private renewal: NodeJS.Timeout | undefined;

  private constructor(
    readonly database: TenantDatabase,
    readonly code: string,
    readonly holder: string,
  ) {
    if (code !== WHOLE_DATABASE) checkCode(code, database.profile);
    this.rows = database.db.collection(LEASE_COLLECTION, { writeConcern: DURABLE });
    this.journal = new Journal(database.db, code, holder);
  }

  /** Takes the tenant for a job. The same job may ask again. */
  static async acquire(database: TenantDatabase, code: string, jobId: string): Promise<Lease> {
    const lease = new Lease(database, code, jobId);
    await lease.take(false).catch(rethrowExplained);
    return lease;
  }

  /** Takes the tenant for a command. A rerun with the same `holder` finds the same journal. */
  static async acquireWhileAlive(
    database: TenantDatabase,
    code: string,
    holder: string,
    signal?: AbortSignal,
  ): Promise<Lease> {
    const lease = new Lease(database, code, holder);
    await lease.take(true, signal).catch(rethrowExplained);
    lease.renewal = setInterval(() => lease.renew(), RENEW_EVERY_MS).unref();
    return lease;
  }

  /**
   * Goes on with a job's lease in a new attempt, which makes every earlier attempt stale. One at a
   * slice of a step makes only that slice's earlier attempts stale.
   */
  static async resume(
    database: TenantDatabase,
    code: string,
    jobId: string,
    slice?: Slice,
  ): Promise<Lease> {
    const lease = new Lease(database, code, jobId);
    if (slice) lease.tokenField = `shares.${slice.index}`;
    const fields = { [lease.tokenField]: lease.token, ...(!slice && { shares: {} }) };
    if (!(await lease.update({ state: 'held' }, fields))) throw new LeaseLost(code);
    return lease;
  }

  /** Goes on with a job's lease in order to undo the job. If the job holds none, there is nothing to undo. */
  static async resumeToUndo(
    database: TenantDatabase,
    code: string,
    jobId: string,
  ): Promise<Lease | undefined> {
    const lease = new Lease(database, code, jobId);
    lease.undoing = true;
    const fields = { token: lease.token, shares: {}, state: 'undoing' } as const;
    return (await lease.update({ state: { $ne: 'undone' } }, fields)) ? lease : undefined;
  }

  get isOfSlice(): boolean {
    return this.tokenField !== 'token';
  }

  async check(): Promise<void> {
    if (!(await this.rows.findOne({ _id: this.code, [this.tokenField]: this.token }))) {
      throw new LeaseLost(this.code);
    }
  }

  async beginUndo(): Promise<void> {
    if (!(await this.update({ token: this.token }, { state: 'undoing' }))) {
      throw new LeaseLost(this.code);
    }
    this.undoing = true;
  }

  /** Whether this holder's work is being undone or has been, with nobody having come since. */
  async isUndone(): Promise<boolean> {
    const row = await this.rows.findOne({ _id: this.code, holder: this.holder });
    return row !== null && row.state !== 'held';
  }

  /** Frees the tenant and forgets the journal. A stale attempt's call does nothing. */
  async release(): Promise<void> {
    clearInterval(this.renewal);
    const ours = { _id: this.code, token: this.token };
    if (!(await this.rows.findOne(ours))) return;
    await this.journal.forget();
    if (this.undoing) await this.update(ours, { state: 'undone', token: '' });
    else await this.rows.deleteOne(ours);
  }

  /** Frees the tenant but keeps the journal, so that running the command again goes on. */
  async suspend(): Promise<void> {
    clearInterval(this.renewal);
    await this.rows.deleteOne({ _id: this.code, token: this.token });
  }

  private async take(lapses: boolean, signal?: AbortSignal): Promise<void> {
    const { code, holder, token } = this;
    const change = {
      $set: { holder, token, lapses, state: 'held' as const },
      $currentDate: { renewedAt: true as const },
    };
    // A job that has been undone stays so. A command may be run again.
    const free: Filter<LeaseRow>[] = lapses
      ? [{ state: 'undone' }]
      : [
          { state: 'undone', holder: { $ne: holder } },
          { state: 'held', holder },
        ];

    let firstSeen: Date | undefined;
    for (;;) {
      try {
        await this.rows.updateOne({ _id: code, $or: free }, change, { upsert: true });
        break;
      } catch (error) {
        if (serverCode(error) !== DUPLICATE_KEY) throw error;
      }
      const taken = await this.rows.updateOne({ _id: code, lapses: true, $expr: LAPSED }, change);
      if (taken.matchedCount > 0) break;

      // A command's lease that is not being renewed is worth waiting for: its holder is dead.
      const row = await this.rows.findOne({ _id: code });
      if (!row) continue;
      if (!lapses && row.holder === holder) throw new LeaseLost(code);
      firstSeen ??= row.renewedAt;
      if (!row.lapses || row.renewedAt > firstSeen) throw busy(row);
      await sleep(POLL_MS, undefined, { signal });
    }
    await this.yieldToOverlapping();
  }

  /** Each side writes its own row and then looks for the other's, so at least one gives way. */
  private async yieldToOverlapping(): Promise<void> {
    const _id = this.code === WHOLE_DATABASE ? { $ne: WHOLE_DATABASE } : WHOLE_DATABASE;
    const other = await this.rows.findOne({ _id, ...IN_FORCE });
    if (!other) return;
    await this.suspend();
    throw busy(other);
  }

  private async update(filter: Filter<LeaseRow>, fields: Partial<LeaseRow>): Promise<boolean> {
    const { matchedCount } = await this.rows
      .updateOne({ _id: this.code, holder: this.holder, ...filter }, { $set: fields })
      .catch(rethrowExplained);
    return matchedCount > 0;
  }

  /** A renewal that fails is harmless: if the lease lapses and is taken, `check` says so. */
  private renew(): void {
    this.rows
      .updateOne({ _id: this.code, token: this.token }, { $currentDate: { renewedAt: true } })
      .catch(() => undefined);
  }
}

/** Readers take no lease, since they may have no right to write. They still keep out of a migration. */
export async function refuseDuringMigration({ db }: TenantDatabase): Promise<void> {
  const rows = db.collection<LeaseRow>(LEASE_COLLECTION);
  const migration = await rows.findOne({ _id: WHOLE_DATABASE, lapses: true, ...IN_FORCE });
  if (migration) throw busy(migration);
}

/** The jobs and commands that hold a lease in this database now. */
export function leaseHolders({ db }: TenantDatabase): Promise<string[]> {
  return db.collection<LeaseRow>(LEASE_COLLECTION).distinct('holder', IN_FORCE);
}

function busy({ _id: code, holder, lapses }: LeaseRow): Refusal {
  const who = lapses ? `a running command (${holder})` : `job ${holder}`;
  const problem = `is being changed by ${who}. Wait for it to end.`;
  return code === WHOLE_DATABASE
    ? new Refusal('database_busy', `The database ${problem}`)
    : new Refusal('tenant_busy', `Tenant ${code} ${problem}`);
}

function rethrowExplained(error: unknown): never {
  throw explain(error);
}
