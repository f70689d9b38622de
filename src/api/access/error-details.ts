// An error's details may quote a tenant's data, so only those who run the work may read them.
import type {
  BackgroundMigration,
  Change,
  MigrationError,
  TenantProgress,
} from '../../client/evolution.js';
import type { Artifact, Job } from '../../client/job.js';
import { permissionsOf } from '../../client/roles.js';
import { publicJob, withoutDetails } from '../../store/job-record.js';
import type { JobRecord, StoredError } from '../../store/job-record.js';
import type { Call } from '../route.js';

const WITHHELD = 'The text of this error may quote data. Operators and admins can read it.';

type Reader = Pick<Call<unknown, unknown>, 'caller' | 'resources'>;

function readsDetails({ caller }: Reader): boolean {
  return permissionsOf(caller.roles).includes('read_error_details');
}

export function jobFor(reader: Reader, job: JobRecord): Job {
  // A rejection's details are the approver's own reason, which the job shows anyway.
  const shown = (error: StoredError | null): StoredError | null =>
    readsDetails(reader) || error?.code === 'approval_rejected' ? error : withoutDetails(error);
  return publicJob(
    { ...job, error: shown(job.error), rollbackError: shown(job.rollbackError) },
    reader.resources.temporal.uiUrl,
  );
}

export function artifactFor(reader: Reader, artifact: Artifact): Artifact {
  if (readsDetails(reader)) return artifact;
  const { error, errors } = artifact.content;
  const withheld = { error: error && withhold(error), errors: errors?.map(withhold) };
  return { ...artifact, content: { ...artifact.content, ...withheld } };
}

export function migrationFor(reader: Reader, migration: BackgroundMigration): BackgroundMigration {
  if (readsDetails(reader)) return migration;
  return {
    ...migration,
    errors: migration.errors.map((error) => migrationErrorFor(reader, error)),
    tenants: migration.tenants?.map((tenant) => tenantProgressFor(reader, tenant)),
  };
}

export function migrationErrorFor(reader: Reader, error: MigrationError): MigrationError {
  return readsDetails(reader) ? error : { ...withhold(error), stack: null };
}

export function tenantProgressFor(reader: Reader, tenant: TenantProgress): TenantProgress {
  return tenant.status !== 'failed' || readsDetails(reader)
    ? tenant
    : { ...tenant, reason: WITHHELD };
}

export function changeFor(reader: Reader, change: Change): Change {
  if (readsDetails(reader)) return change;
  const migration = migrationFor(reader, change.migration);
  const differences = change.differences && { ...change.differences, records: [] };
  return { ...change, error: change.error && WITHHELD, differences, migration };
}

function withhold<Entry extends { message: string }>(error: Entry): Entry {
  return { ...error, message: WITHHELD };
}
