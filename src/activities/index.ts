// Activities are named in histories and in stored undo entries, so their names are for ever.
import type { Resources } from '../jobs/resources.js';
import type { JobRecord } from '../store/job-record.js';
import type { Connections } from './context/connections.js';
import { deactivateTenant } from './context/instance.js';
import { TenantJob } from './context/tenant-job.js';
import { inspectionActivities } from './inspect-instance.js';
import { maintenanceActivities } from './maintenance.js';
import * as moving from './move/steps.js';
import * as switching from './move/switch.js';
import * as releasing from './policy-release.js';
import { retentionActivities } from './retain-copy.js';
import { bookkeepingActivities } from './saga/bookkeeping.js';
import { closeJob } from './saga/close.js';
import { withSafeFailures } from './saga/failures.js';
import type { StepCall } from './saga/job-view.js';
import { runAttempt, type Attempt, type StepOutcome } from './saga/step.js';
import { migrateTenant } from './shape/migrate.js';
import * as deleting from './tenant-delete.js';
import * as dumping from './tenant-dump.js';
import * as importing from './tenant-import.js';
import * as purging from './tenant-purge.js';
import * as restoring from './tenant-restore.js';
import * as verifying from './tenant-verify.js';

export type { Bookkeeping, Plan } from './saga/bookkeeping.js';
export type { Inspecting } from './inspect-instance.js';
export type { Retention } from './retain-copy.js';
export type { Maintenance } from './maintenance.js';

type Body = (tenant: TenantJob, attempt: Attempt) => Promise<StepOutcome | void>;

const BODIES = {
  ...moving,
  ...switching,
  ...purging,
  ...importing,
  ...deleting,
  ...restoring,
  ...dumping,
  ...verifying,
  ...releasing,
  deactivateTenant,
  migrateTenant,
} satisfies Record<string, Body>;
const UNDOS = [
  'removeCreatedTenant',
  'undoImport',
  'deactivateTenant',
  'unfreezeTenant',
  'discardCopies',
  'discardServices',
  'unfreezeSource',
] as const satisfies (keyof typeof BODIES)[];

export type UndoActivity = (typeof UNDOS)[number];
export type StepActivity = Exclude<keyof typeof BODIES, UndoActivity>;

export function createActivities(resources: Resources, connections: Connections): object {
  const withTenant = <Result>(
    job: JobRecord,
    act: (tenant: TenantJob) => Promise<Result>,
  ): Promise<Result> => connections.lend((connect) => act(new TenantJob(resources, connect, job)));
  const activityOf = (body: Body, isUndo: boolean) => (call: StepCall) =>
    runAttempt(resources, call.jobId, { step: call.step, slice: call.share, isUndo }, (attempt) =>
      withTenant(attempt.job, (tenant) => body(tenant, attempt).finally(() => tenant.tidyIfOver())),
    );
  const steps = Object.entries(BODIES).map(([name, body]) => {
    const isUndo = UNDOS.some((undo) => undo === name);
    return [name, activityOf(body, isUndo)] as const;
  });
  const activities = {
    ...bookkeepingActivities(resources),
    ...maintenanceActivities(resources),
    ...retentionActivities(resources),
    ...inspectionActivities(resources, connections),
    ...Object.fromEntries(steps),
    closeJob: (call: StepCall) =>
      closeJob(resources, (job) => withTenant(job, (tenant) => tenant.releaseLeases()), call),
  };
  return withSafeFailures(activities, resources.log);
}
