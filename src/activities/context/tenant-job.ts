import type { FileStore } from '../../archive/file-store.js';
import { isMove } from '../../client/job.js';
import type { JobRequest } from '../../client/requests.js';
import { profileOf } from '../../jobs/profiles.js';
import type { Resources } from '../../jobs/resources.js';
import { isOver } from '../../jobs/state/index.js';
import { allOf } from '../../runtime/all-of.js';
import { traceOf } from '../../runtime/log.js';
import { keepFolder, pathOf, type FolderKind } from '../../store/job-folders.js';
import type { JobRecord } from '../../store/job-record.js';
import { getJob } from '../../store/jobs.js';
import { getTenant } from '../../store/tenants.js';
import {
  Journal,
  Lease,
  LeaseLost,
  WHOLE_DATABASE,
  type Profile,
  type Selection,
  type Slice,
  type TenantDatabase,
} from '../../tenant-data/index.js';
import type { Attempt } from '../saga/step.js';
import { removeStrayFiles } from '../saga/stray-files.js';
import type { Connect } from './connections.js';
import { Databases } from './databases.js';

/** Every field that some job's request has. */
export type AnyRequest = Partial<
  JobRequest<'tenant_clone'> &
    JobRequest<'tenant_dump'> &
    JobRequest<'tenant_import'> &
    JobRequest<'tenant_delete'> &
    JobRequest<'tenant_restore'> &
    JobRequest<'tenant_verify'> &
    JobRequest<'tenant_residency'>
>;

export interface Place {
  database: TenantDatabase;
  code: string;
}

/** Turns the ids in a job's record into the databases, lease and folders that its steps work on. */
export class TenantJob {
  readonly request: AnyRequest;
  readonly profile: Profile;
  readonly databases: Databases;

  constructor(
    readonly resources: Resources,
    connect: Connect,
    readonly job: JobRecord,
  ) {
    this.request = job.request;
    this.profile = profileOf(resources, job);
    this.databases = new Databases(resources, connect, this.profile);
  }

  /** The tenant that the request names. */
  async source(): Promise<Place> {
    return this.placeAt(known(this.job.sourceInstanceId), this.job.tenantCode);
  }

  /** The tenant that the job writes to: a new one, or else the one that the request names. */
  async target(): Promise<Place> {
    const { targetInstanceId, targetTenantCode } = this.job;
    return targetInstanceId ? this.placeAt(targetInstanceId, targetTenantCode) : this.source();
  }

  get targetTenantId(): string {
    return known(this.job.createdTenantId ?? this.job.tenantId);
  }

  get selection(): Selection {
    const { includeCollections: include, excludeCollections: exclude } = this.request;
    return { include, exclude, acceptUnaccounted: this.request.acceptUnaccounted };
  }

  /** When the job was requested, for file names. */
  get timestamp(): string {
    return this.job.createdAt.replace(/[-:]|\.\d+/g, '');
  }

  /** What an archive's metadata says of the tenant. */
  async archiveLabel(): Promise<{ tenantId: string; tenantName: string }> {
    const { id, name } = await getTenant(this.resources.pool, known(this.job.tenantId));
    return { tenantId: id, tenantName: name };
  }

  get staged(): FileStore {
    return this.folder('work').folder('staged');
  }

  /** After this, missing staged files are an error, and never a reason to read the live tenant. */
  async stage({ record }: Attempt, write: (files: FileStore) => Promise<unknown>): Promise<void> {
    await this.folderToWrite('work');
    await write(this.staged);
    await record(({ memo }) => void (memo.staged = true));
  }

  folder(kind: FolderKind, owner = this.job): FileStore {
    return this.resources.files.folder(pathOf({ kind, filesKey: owner.filesKey }));
  }

  /** Retention spares the folder while the job runs. Closing the job sets its real time. */
  async folderToWrite(kind: FolderKind): Promise<FileStore> {
    const { pool, settings } = this.resources;
    await keepFolder(pool, { kind, filesKey: this.job.filesKey }, settings.retention.safetyDumpMs);
    return this.folder(kind);
  }

  async acquireLease({ record }: Attempt): Promise<void> {
    await record((job) => void (job.memo.leased = true));
    for (const { database, code } of await Promise.all(this.leasedPlaces())) {
      const lease = await Lease.acquire(database, code, this.job.id);
      // An attempt that stalled until its job had closed would keep the tenant for ever.
      if (isOver(await getJob(this.resources.pool, this.job.id))) await lease.release();
    }
  }

  /** This makes every earlier attempt stale. */
  async resumeLease(slice?: Slice, place = this.target()): Promise<Lease> {
    const { database, code } = await place;
    return Lease.resume(database, code, this.job.id, slice);
  }

  async resumeLeaseToUndo(): Promise<Lease | undefined> {
    const { database, code } = await this.target();
    return Lease.resumeToUndo(database, code, this.job.id);
  }

  /** A database that is away does not keep the other's lease from being released. */
  async releaseLeases(): Promise<void> {
    const resume = this.job.commitState === 'undoing' ? 'resumeToUndo' : 'resume';
    const release = async ({ database, code }: Place): Promise<void> => {
      try {
        await (await Lease[resume](database, code, this.job.id))?.release();
      } catch (error) {
        // An earlier attempt has released it.
        if (!(error instanceof LeaseLost)) throw error;
      }
    };
    await allOf(this.leasedPlaces().map((place) => place.then(release)));
  }

  /**
   * An attempt that was stalled until its job had closed may have written since, and only it can
   * know. This never throws: the attempt's own outcome matters more.
   */
  async tidyIfOver(): Promise<void> {
    const { pool, log } = this.resources;
    try {
      const job = await getJob(pool, this.job.id);
      if (!isOver(job)) return;
      await removeStrayFiles(this.resources, job);
      if (!job.memo.leased) return;
      for (const { database, code } of await Promise.all(this.leasedPlaces())) {
        await new Journal(database.db, code, job.id).forget();
      }
    } catch (error) {
      log.warn({ jobId: this.job.id, ...traceOf(error) }, 'An attempt could not tidy up');
    }
  }

  private leasedPlaces(): Promise<Place>[] {
    return isMove(this.job.type) ? [this.source(), this.target()] : [this.target()];
  }

  private async placeAt(instanceId: string, code: string | null): Promise<Place> {
    const database = await this.databases.of(instanceId);
    return { database, code: this.job.type === 'instance_replace' ? WHOLE_DATABASE : known(code) };
  }
}

export function known<Value>(value: Value | null | undefined): Value {
  if (value === null || value === undefined) throw new Error("The job's record lacks a field");
  return value;
}
