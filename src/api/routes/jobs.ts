import type { z } from 'zod';
import { noFields } from '../../client/fields.js';
import { jobFilter, logQuery, pageQuery } from '../../client/filters.js';
import * as replies from '../../client/job-replies.js';
import { STEERING_ACTIONS, type Job } from '../../client/job.js';
import { decision, jobPace } from '../../client/requests.js';
import { abandon } from '../../jobs/abandon.js';
import { setPace, steer } from '../../jobs/steering.js';
import { listEvents } from '../../store/events.js';
import { getInstance } from '../../store/instances.js';
import { listArtifacts } from '../../store/job-artifacts.js';
import { listLogs } from '../../store/job-logs.js';
import { publicJob } from '../../store/job-record.js';
import { changeJob, getJob, listJobs } from '../../store/jobs.js';
import { sendPage } from '../paging.js';
import { route, type Call } from '../route.js';

export const jobRoutes = [
  route({
    method: 'get',
    path: '/jobs',
    summary: 'List jobs',
    permission: 'read',
    query: jobFilter,
    reply: replies.job.array(),
    handle: (call) => sendJobs(call),
  }),
  route({
    method: 'get',
    path: '/instances/:id/jobs',
    summary: 'List the jobs that have this instance as source or target',
    permission: 'read',
    query: jobFilter,
    reply: replies.job.array(),
    handle: async (call) => sendJobs(call, (await getInstance(call.resources.pool, call.id)).id),
  }),
  route({
    method: 'get',
    path: '/jobs/:id',
    summary: 'Show a job',
    permission: 'read',
    reply: replies.job,
    handle: async ({ resources: { pool, temporal }, id }) =>
      publicJob(await getJob(pool, id), temporal.uiUrl),
  }),
  route({
    method: 'get',
    path: '/jobs/:id/logs',
    summary: "Read a job's log",
    permission: 'read',
    query: logQuery,
    reply: replies.logLine.array(),
    async handle(call) {
      await getJob(call.resources.pool, call.id);
      return sendPage(call, await listLogs(call.resources.pool, call.id, call.query));
    },
  }),
  route({
    method: 'get',
    path: '/jobs/:id/artifacts',
    summary: "Read a job's reports",
    permission: 'read',
    reply: replies.artifact.array(),
    async handle({ resources: { pool }, id }) {
      await getJob(pool, id);
      return listArtifacts(pool, id);
    },
  }),
  ...STEERING_ACTIONS.map((action) =>
    route({
      method: 'post',
      path: `/jobs/:id/${action}`,
      summary: `Ask a job to ${action}`,
      permission: 'steer_jobs',
      body: noFields,
      status: 202,
      reply: replies.job,
      handle: ({ resources: { pool, temporal }, id, caller }) =>
        changeJob(pool, id, async (job, sql) => {
          await steer(sql, job, action, caller.name);
          // Before the commit: a needless signal does no harm, but a lost one would strand the job.
          await temporal.notify(id, action);
          return publicJob(job, temporal.uiUrl);
        }),
    }),
  ),
  route({
    method: 'post',
    path: '/jobs/:id/pace',
    summary: "Change or lift a job's limit of documents a second",
    permission: 'steer_jobs',
    body: jobPace,
    reply: replies.job,
    handle: ({ resources: { pool, temporal }, id, caller, body }) =>
      changeJob(pool, id, async (job, sql) => {
        await setPace(sql, job, body.maxDocumentsPerSecond, caller.name);
        return publicJob(job, temporal.uiUrl);
      }),
  }),
  route({
    method: 'post',
    path: '/jobs/:id/abandon',
    summary: 'Give up a blocked job that can neither go on nor be undone',
    permission: 'abandon_jobs',
    body: decision.pick({ reason: true }),
    status: 202,
    reply: replies.job,
    handle: ({ resources: { pool, temporal }, id, caller, body }) =>
      changeJob(pool, id, async (job, sql) => {
        await abandon(sql, job, caller.name, body.reason);
        await temporal.notify(id, 'retry');
        return publicJob(job, temporal.uiUrl);
      }),
  }),
  route({
    method: 'get',
    path: '/events',
    summary: 'Read the event log',
    permission: 'read',
    query: pageQuery,
    reply: replies.tenantflowEvent.array(),
    handle: async (call) => sendPage(call, await listEvents(call.resources.pool, call.query)),
  }),
];

async function sendJobs(
  call: Call<unknown, z.infer<typeof jobFilter>>,
  instanceId?: string,
): Promise<Job[]> {
  const { pool, temporal } = call.resources;
  const page = await listJobs(pool, { ...call.query, instanceId }, call.query);
  return sendPage(call, page).map((job) => publicJob(job, temporal.uiUrl));
}
