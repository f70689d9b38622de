import type { z } from 'zod';
import { noFields } from '../../client/fields.js';
import { jobFilter, logQuery, pageQuery } from '../../client/filters.js';
import { STEERING_ACTIONS, type Job } from '../../client/job.js';
import * as replies from '../../client/job-replies.js';
import { decision, jobPace } from '../../client/requests.js';
import { changeState } from '../../jobs/change-state.js';
import { changeStateAndNotify } from '../../jobs/queue.js';
import { listEvents } from '../../store/events.js';
import { getInstance, isRemoved } from '../../store/instances.js';
import { listArtifacts } from '../../store/job-artifacts.js';
import { listLogs } from '../../store/job-logs.js';
import { getJob, listJobs } from '../../store/jobs.js';
import { artifactFor, jobFor } from '../access/error-details.js';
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
    async handle(call) {
      const { pool } = call.resources;
      if (!(await isRemoved(pool, call.id))) await getInstance(pool, call.id);
      return sendJobs(call, call.id);
    },
  }),
  route({
    method: 'get',
    path: '/jobs/:id',
    summary: 'Show a job',
    permission: 'read',
    reply: replies.job,
    handle: async (call) => jobFor(call, await getJob(call.resources.pool, call.id)),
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
    async handle(call) {
      const { pool } = call.resources;
      await getJob(pool, call.id);
      return (await listArtifacts(pool, call.id)).map((artifact) => artifactFor(call, artifact));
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
      async handle(call) {
        const { resources, id, caller } = call;
        const event = { type: 'steered', action, by: caller.name } as const;
        return jobFor(call, await changeStateAndNotify(resources, id, event, action));
      },
    }),
  ),
  route({
    method: 'post',
    path: '/jobs/:id/pace',
    summary: "Change or lift a job's limit of documents a second",
    permission: 'steer_jobs',
    body: jobPace,
    reply: replies.job,
    async handle(call) {
      const { resources, id, caller, body } = call;
      const event = { type: 'paced', limit: body.maxDocumentsPerSecond, by: caller.name } as const;
      return jobFor(call, (await changeState(resources.pool, id, event)).job);
    },
  }),
  route({
    method: 'post',
    path: '/jobs/:id/abandon',
    summary: 'Give up a blocked job that can neither go on nor be undone',
    permission: 'abandon_jobs',
    body: decision.pick({ reason: true }),
    status: 202,
    reply: replies.job,
    async handle(call) {
      const { resources, id, caller, body } = call;
      const event = { type: 'abandoned', by: caller.name, reason: body.reason } as const;
      return jobFor(call, await changeStateAndNotify(resources, id, event, 'retry'));
    },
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
  const { pool } = call.resources;
  const page = await listJobs(pool, { ...call.query, instanceId }, call.query);
  return sendPage(call, page).map((job) => jobFor(call, job));
}
