import { isFinal, type Job, type LogLine } from '../../../src/client/job.js';
import type { Report } from '../../../src/report.js';
import { useResource, type Resource } from '../data/resource.js';
import { useSession } from '../session.js';

export const MAX_LOG_LINES = 2000;

export interface LiveJob {
  job: Job;
  log: LogLine[];
  report?: Report;
}

/** Follows a job's stream until the job ends. */
export function useLiveJob(id: string): Resource<LiveJob> {
  const { api } = useSession();
  return useResource<LiveJob>(
    async (call, show) => {
      const lines: LogLine[] = [];
      let live: LiveJob | undefined;
      // The resource connects again by itself, and says meanwhile that the API is away.
      for await (const update of api.jobs.watch(id, { ...call, reconnectForMs: 0 })) {
        if (update.type === 'log') {
          if (lines.push(update.line) > MAX_LOG_LINES) lines.shift();
          continue;
        }
        const { job } = update;
        const isNews = job.status !== live?.job.status && hasStopped(job);
        const report = isNews ? await api.jobs.report(id, call) : live?.report;
        live = { job, log: [...lines], report };
        show(live);
      }
      return live ?? { job: await api.jobs.get(id, call), log: lines };
    },
    [id],
    { everyMs: null, fixed: true },
  );
}

/** Only then can there be a new report. */
function hasStopped({ status }: Job): boolean {
  return isFinal(status) || status === 'awaiting_approval' || status === 'blocked';
}
