import type { Job } from '../../client/job.js';
import type { TenantflowClient } from '../../client/rest.js';
import { showProgress } from '../../terminal/job.js';
import { ProgressBar } from '../../terminal/progress-bar.js';

const LINE_EVERY_MS = 1000;

export async function followWithBar(api: TenantflowClient, jobId: string): Promise<Job> {
  const bar = new ProgressBar(process.stdout, LINE_EVERY_MS);
  try {
    return await api.jobs.waitFor(jobId, { onProgress: (job) => showProgress(bar, job) });
  } finally {
    bar.end();
  }
}
