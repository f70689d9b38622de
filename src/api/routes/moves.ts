import { noFields } from '../../client/fields.js';
import { retainedCopyFilter } from '../../client/filters.js';
import { VERDICTS } from '../../client/job.js';
import * as replies from '../../client/job-replies.js';
import { retainedCopy, type RetainedCopy } from '../../client/registry.js';
import { decision, purgeNow } from '../../client/requests.js';
import { copyIsGone, keepCopy } from '../../jobs/moves.js';
import { changeStateAndNotify } from '../../jobs/queue.js';
import type { Resources } from '../../jobs/resources.js';
import { appendLog } from '../../store/job-logs.js';
import { inTransaction, type Sql } from '../../store/postgres.js';
import {
  bringPurgesForward,
  getRetainedCopy,
  letPurgeAcceptUnaccounted,
  listRetainedCopies,
} from '../../store/retained-copies.js';
import { jobFor } from '../access/error-details.js';
import { sendPage } from '../paging.js';
import { route } from '../route.js';

export const moveRoutes = [
  ...VERDICTS.map((verdict) =>
    route({
      method: 'post',
      path: `/jobs/:id/${verdict}`,
      summary: `Decide to ${verdict} a move that someone else requested`,
      permission: 'approve',
      body: decision.omit({ approver: true }),
      status: 202,
      reply: replies.job,
      async handle(call) {
        const { resources, id, caller, body } = call;
        const event = { ...body, type: 'decided', verdict, approver: caller.name } as const;
        return jobFor(call, await changeStateAndNotify(resources, id, event, 'resume'));
      },
    }),
  ),
  route({
    method: 'get',
    path: '/retained-copies',
    summary: 'List the copies that moves left at their sources',
    permission: 'read',
    query: retainedCopyFilter,
    reply: retainedCopy.array(),
    handle: async (call) =>
      sendPage(call, await listRetainedCopies(call.resources.pool, call.query, call.query)),
  }),
  route({
    method: 'get',
    path: '/retained-copies/:id',
    summary: "Show a retained copy. Its id is its move's",
    permission: 'read',
    reply: retainedCopy,
    handle: ({ resources, id }) => getRetainedCopy(resources.pool, id),
  }),
  route({
    method: 'post',
    path: '/retained-copies/:id/purge',
    summary: 'Purge a retained copy now',
    permission: 'steer_jobs',
    body: purgeNow,
    status: 202,
    reply: retainedCopy,
    handle: ({ resources, id, caller, body }) =>
      changeCopy(
        resources,
        id,
        `Purge of the retained copy asked for by ${caller.name}` +
          (body.acceptUnaccounted ? ', who accepts unaccounted documents' : ''),
        async (sql) => {
          const [due] = await bringPurgesForward(sql, { id });
          if (!due) throw copyIsGone((await getRetainedCopy(sql, id)).status);
          if (body.acceptUnaccounted) await letPurgeAcceptUnaccounted(sql, id);
        },
      ),
  }),
  route({
    method: 'post',
    path: '/retained-copies/:id/cancel',
    summary: "Cancel a retained copy's purge, and keep it",
    permission: 'steer_jobs',
    body: noFields,
    status: 202,
    reply: retainedCopy,
    handle: ({ resources, id, caller }) =>
      changeCopy(resources, id, `Purge of the retained copy cancelled by ${caller.name}`, (sql) =>
        keepCopy(sql, id),
      ),
  }),
];

/** The workflow is woken before the commit, for which it then waits at the row's lock. */
function changeCopy(
  { pool, temporal }: Resources,
  id: string,
  lineForLog: string,
  change: (sql: Sql) => Promise<void>,
): Promise<RetainedCopy> {
  return inTransaction(pool, async (sql) => {
    // The move's row is locked before the copy's, as the move itself locks them.
    await appendLog(sql, id, 'info', lineForLog);
    await change(sql);
    const copy = await getRetainedCopy(sql, id);
    await temporal.wakeRetention(copy);
    return copy;
  });
}
