import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import { position } from '../../client/filters.js';
import { isFinal } from '../../client/job.js';
import { validate } from '../../jobs/validate.js';
import { listLogs } from '../../store/job-logs.js';
import { publicJob } from '../../store/job-record.js';
import { getJob } from '../../store/jobs.js';
import { route } from '../route.js';

const POLL_MS = 200;
const KEEP_ALIVE_MS = 15_000;
const headers = z.object({ 'last-event-id': position.optional() });

export const jobStreamRoute = route({
  method: 'get',
  path: '/jobs/:id/stream',
  summary: 'Follow a job as server-sent events, `log` and `progress`, until it ends',
  role: 'viewer',
  async handle({ resources: { pool, temporal }, id, request, response, isClosing }) {
    let after = validate(headers, request.headers)['last-event-id'];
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
      const state = JSON.stringify(publicJob(job, temporal.uiUrl));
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
