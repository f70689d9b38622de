// A migration that uses `db` may put the tenant's documents into collections that the job never
// wrote, and that the job's own undo therefore does not know.
import type { Db } from 'mongodb';
import type { Scope } from '../../evolution/batch.js';
import { findReport } from '../../store/job-artifacts.js';
import { changeJob } from '../../store/jobs.js';
import type { Lease } from '../../tenant-data/index.js';
import { withRetries } from '../../tenant-data/mongo/retries.js';
import { TenantData } from '../../tenant-data/ownership/tenant-data.js';
import { takeBack } from '../../tenant-data/write/take-back.js';
import type { TenantJob } from '../context/tenant-job.js';
import type { Attempt } from '../saga/step.js';

export async function undoMigrations(lease: Lease, { job, work }: Attempt): Promise<void> {
  const collections = Object.entries(job.memo.shape?.opened ?? {}).map(([name, { isNew }]) => ({
    name,
    isNew,
    builtIndexes: [],
    joined: [],
  }));
  if (collections.length === 0) return;
  const footprint = { hadViews: true, keepsNobody: false, collections };
  await withRetries(work, () => takeBack(lease, footprint, work));
}

export class OpenedCollections {
  private readonly unsaved = new Set<string>();

  private constructor(
    private readonly tenant: TenantJob,
    private readonly existing: Set<string>,
    /** Those in which the tenant has nothing yet, so that all it comes to own is the migration's. */
    private readonly vacant: Set<string>,
  ) {}

  static async open(
    tenant: TenantJob,
    { job, work }: Attempt,
    lease: Lease,
    foreseen: string[],
  ): Promise<OpenedCollections> {
    const tenantData = await TenantData.open(lease.database, lease.code, work);
    const report = await findReport(tenant.resources.pool, job);
    const written = (report?.collections ?? []).map(({ name, targetName }) => targetName ?? name);
    const vacant = new Set<string>();
    for (const collection of tenantData.claimable) {
      if (written.includes(collection.name)) continue;
      if (!(await tenantData.holdsAnythingIn(collection, { thorough: true })))
        vacant.add(collection.name);
    }
    const existing = new Set(tenantData.collections.map(({ name }) => name));
    const opened = new OpenedCollections(tenant, existing, vacant);
    // Before any batch: once a killed attempt has written to one, a retry no longer finds it vacant.
    for (const name of foreseen) opened.note(name);
    await opened.save();
    return opened;
  }

  /** The same scope, whose `db` notes what is opened. */
  watch(scope: Scope & { db?: Db }): Scope & { db?: Db } {
    const { db } = scope;
    if (!db) return scope;
    const collection: Db['collection'] = (name, options) => {
      this.note(name);
      return db.collection(name, options);
    };
    return { ...scope, db: Object.assign(Object.create(db) as Db, { collection }) };
  }

  async save(): Promise<void> {
    const { resources, job } = this.tenant;
    const names = [...this.unsaved];
    if (names.length === 0) return;
    // Not by the attempt's `record`: a cancel overtakes that, and its undo needs these names.
    await changeJob(resources.pool, job.id, ({ memo }) => {
      const opened = ((memo.shape ??= { had: [], runs: [], obstacles: {} }).opened ??= {});
      for (const name of names) opened[name] ??= { isNew: !this.existing.has(name) };
    });
    for (const name of names) {
      this.unsaved.delete(name);
      this.vacant.delete(name);
      this.existing.add(name);
    }
  }

  private note(name: string): void {
    if (this.vacant.has(name) || !this.existing.has(name)) this.unsaved.add(name);
  }
}
