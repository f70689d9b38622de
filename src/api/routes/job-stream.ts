import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import { position } from '../../client/filters.js';
import { isFinal } from '../../client/job.js';
import { listLogs } from '../../store/job-logs.js';
import { getJob } from '../../store/jobs.js';
import { jobFor } from '../access/error-details.js';
import { route } from '../route.js';

const POLL_MS = 200;
const KEEP_ALIVE_MS = 15_000;

export const jobStreamRoute = route({
  method: 'get',
  path: '/jobs/:id/stream',
  summary: 'Follow a job as server-sent events, `log` and `progress`, until it ends',
  permission: 'read',
  headers: z.object({
    'last-event-id': position.optional().describe('Leaves out the log up to that event.'),
  }),
  reply: {
    contentType: 'text/event-stream',
    description:
      'The data of `log` is a LogLine, and that of `progress` a Job. Only `progress` has an id.',
  },
  async handle(call) {
    const { id, headers, response, isClosing } = call;
    const { pool } = call.resources;
    let after = headers['last-event-id'];
    let job = await getJob(pool, id);
    response.writeHead(200, { 'Content-Type': 'text/event-stream', 'X-Accel-Buffering': 'no' });

    let shown = '';
    let lastWrite = Date.now();
    const write = (text: string): void => {
      response.write(text);
      lastWrite = Date.now();
    };
    while (!isClosing()) {
      // The log is read after the job, so that a finished job's last lines are among them.
      const log = await listLogs(pool, id, { after });
      for (const line of log.items) write(`event: log\ndata: ${JSON.stringify(line)}\n\n`);
      after = log.last ?? after;
      const state = JSON.stringify(jobFor(call, job));
      if (state !== shown || log.last) {
        write(`event: progress\nid: ${after ?? 0}\ndata: ${state}\n\n`);
      }
      shown = state;
      if (isFinal(job.status)) break;
      if (Date.now() - lastWrite > KEEP_ALIVE_MS) write(':\n\n');
      do await sleep(POLL_MS);
      while (response.writableNeedDrain && !isClosing());
      job = await getJob(pool, id);
    }
    response.end();
  },
});
