import { z } from 'zod';
import type { Job, JobType } from '../../client/job.js';
import * as replies from '../../client/job-replies.js';
import { jobRequests, moveBack } from '../../client/requests.js';
import { admitJob, type Submission } from '../../jobs/admission.js';
import { wayBackFrom } from '../../jobs/move-back.js';
import { traceOf } from '../../runtime/log.js';
import type { JobRecord } from '../../store/job-record.js';
import { jobFor } from '../access/error-details.js';
import { API_PREFIX, route, type Call, type Route } from '../route.js';
import { withUpload } from '../upload.js';

export const headers = z.object({
  'idempotency-key': z
    .string()
    .regex(/^[ -~]{1,255}$/, 'must be 1 to 255 characters of ASCII')
    .optional()
    .describe(
      'The same request from the same caller gives the first job again. Another body gets 422.',
    ),
});

export const startRoutes = [
  startRoute('/migrations/tenant-clone', 'tenant_clone', 'Clone a tenant under a new code'),
  startRoute('/migrations', 'tenant_copy', 'Copy a tenant to another instance'),
  startRoute('/migrations/tenant-dump', 'tenant_dump', 'Dump a tenant to an archive'),
  startRoute('/migrations/tenant-delete', 'tenant_delete', 'Erase a tenant, keeping a safety dump'),
  startRoute('/migrations/tenant-restore', 'tenant_restore', 'Undo a delete from its safety dump'),
  startRoute(
    '/migrations/tenant-verify',
    'tenant_verify',
    'Check that nothing of a tenant is left',
  ),
  startRoute('/migrations/tenant-residency', 'tenant_residency', 'Move a live tenant'),
  startRoute('/migrations/instance-replace', 'instance_replace', 'Move a whole instance'),
  route({
    method: 'post',
    path: '/jobs/:id/move-back',
    summary: 'Move a tenant back to where this move found it',
    permission: 'start_jobs',
    body: moveBack,
    headers,
    status: 202,
    reply: replies.job,
    async handle(call) {
      const request = { ...call.body, ...(await wayBackFrom(call.resources.pool, call.id)) };
      return launch(call, await admit(call, { type: 'tenant_residency', request }));
    },
  }),
  route({
    method: 'post',
    path: '/migrations/tenant-import',
    summary: 'Import an uploaded archive as a new tenant',
    permission: 'start_jobs',
    multipart: jobRequests.tenant_import,
    headers,
    status: 202,
    reply: replies.job,
    async handle(call) {
      const job = await withUpload(call, jobRequests.tenant_import, (request, upload) =>
        admit(call, { type: 'tenant_import', request, upload }),
      );
      return launch(call, job);
    },
  }),
];

function startRoute(path: string, type: JobType, summary: string): Route {
  return route<unknown, unknown, z.infer<typeof headers>, Job>({
    method: 'post',
    path,
    summary,
    permission: 'start_jobs',
    body: jobRequests[type],
    headers,
    status: 202,
    reply: replies.job,
    handle: async (call) => launch(call, await admit(call, { type, request: call.body })),
  });
}

export function admit(
  { resources, caller, headers: given }: Call<unknown, unknown, z.infer<typeof headers>>,
  submission: Omit<Submission, 'requestedBy'>,
): Promise<JobRecord> {
  const idempotencyKey = given['idempotency-key'];
  return admitJob(resources, { ...submission, requestedBy: caller.name, idempotencyKey });
}

export async function launch(call: Call<unknown, unknown>, job: JobRecord): Promise<Job> {
  const { temporal, log } = call.resources;
  if (job.steps.length === 0) {
    await temporal.startJob(job).catch((error: unknown) => {
      const message = 'The job is saved. The settle schedule will start it.';
      log.warn({ jobId: job.id, ...traceOf(error) }, message);
    });
  }
  call.response.location(`${API_PREFIX}/jobs/${job.id}`);
  return jobFor(call, job);
}
