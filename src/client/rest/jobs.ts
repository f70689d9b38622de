import type { Report } from '../../report.js';
import type { DownloadToken } from '../access.js';
import type { JobFilter, PageQuery } from '../filters.js';
import { isFinal, type Artifact, type Job, type JobStatus, type LogLine } from '../job.js';
import type { Page } from './page.js';
import { path, type CallOptions, type Transport } from './transport.js';
import { watchJob, type JobUpdate, type WatchOptions } from './watch.js';

export interface WaitOptions extends WatchOptions {
  /** Statuses that end the wait, besides the job's end. Default: `blocked`, `awaiting_approval`. */
  until?: readonly JobStatus[];
  onProgress?: (job: Job) => void;
}

export interface DownloadOptions extends CallOptions {
  /** One of the job's `files`. The default is the first. */
  name?: string;
}

export class Jobs {
  constructor(private readonly transport: Transport) {}

  list(filter?: JobFilter, options?: CallOptions): Promise<Page<Job>> {
    return this.transport.list('/jobs', filter, options);
  }

  get(id: string, options?: CallOptions): Promise<Job> {
    return this.transport.get(path`/jobs/${id}`, options);
  }

  logs(id: string, page?: PageQuery, options?: CallOptions): Promise<Page<LogLine>> {
    return this.transport.list(path`/jobs/${id}/logs`, page, options);
  }

  artifacts(id: string, options?: CallOptions): Promise<Artifact[]> {
    return this.transport.get(path`/jobs/${id}/artifacts`, options);
  }

  /** A job has no report until it has come far enough. */
  async report(id: string, options?: CallOptions): Promise<Report | undefined> {
    const artifacts = await this.artifacts(id, options);
    return artifacts.find(({ kind }) => kind.endsWith('_report'))?.content;
  }

  /** Gives the log from its first line, and each change of the job, until the job ends. */
  watch(id: string, options?: WatchOptions): AsyncGenerator<JobUpdate> {
    return watchJob(this.transport, id, options);
  }

  /** Gives the job once it has ended or needs a person. A job that failed is not an error here. */
  async waitFor(id: string, options: WaitOptions = {}): Promise<Job> {
    const { until = ['blocked', 'awaiting_approval'], onProgress } = options;
    for await (const update of this.watch(id, options)) {
      if (update.type !== 'progress') continue;
      onProgress?.(update.job);
      if (isFinal(update.job.status) || until.includes(update.job.status)) return update.job;
    }
    return this.get(id, options);
  }

  cancel(id: string): Promise<Job> {
    return this.transport.post(path`/jobs/${id}/cancel`);
  }

  pause(id: string): Promise<Job> {
    return this.transport.post(path`/jobs/${id}/pause`);
  }

  resume(id: string): Promise<Job> {
    return this.transport.post(path`/jobs/${id}/resume`);
  }

  retry(id: string): Promise<Job> {
    return this.transport.post(path`/jobs/${id}/retry`);
  }

  /** `null` lifts the limit. */
  pace(id: string, maxDocumentsPerSecond: number | null): Promise<Job> {
    return this.transport.post(path`/jobs/${id}/pace`, { maxDocumentsPerSecond });
  }

  approve(id: string, body?: { reason?: string }): Promise<Job> {
    return this.transport.post(path`/jobs/${id}/approve`, body);
  }

  reject(id: string, body?: { reason?: string }): Promise<Job> {
    return this.transport.post(path`/jobs/${id}/reject`, body);
  }

  abandon(id: string, body?: { reason?: string }): Promise<Job> {
    return this.transport.post(path`/jobs/${id}/abandon`, body);
  }

  downloadToken(id: string, { name, signal }: DownloadOptions = {}): Promise<DownloadToken> {
    const body = { name };
    return this.transport.json('POST', path`/jobs/${id}/download-token`, { body, signal });
  }

  /** An address for a browser to follow: it needs no key, and works once, within 60 seconds. */
  async downloadUrl(id: string, options?: DownloadOptions): Promise<string> {
    const { token } = await this.downloadToken(id, options);
    return this.transport.addressOf(path`/jobs/${id}/download`, { token });
  }

  /** The archive is the reply's `body`, a stream. */
  async download(id: string, options?: DownloadOptions): Promise<Response> {
    const { token } = await this.downloadToken(id, options);
    const call = { query: { token }, signal: options?.signal };
    return this.transport.send('GET', path`/jobs/${id}/download`, call);
  }
}
