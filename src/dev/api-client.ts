import { setTimeout as sleep } from 'node:timers/promises';
import { isFinal, type Job } from '../client/job.js';
import { Failure } from '../errors.js';
import type { Report } from '../report.js';

/** The REST API, as the samples, the demo and the benchmark call it. */
export class ApiClient {
  constructor(
    private readonly url: string,
    private readonly token: string,
    private readonly signal?: AbortSignal,
  ) {}

  async call<Reply>(method: string, path: string, body?: object): Promise<Reply> {
    this.signal?.throwIfAborted();
    const reply = await fetch(`${this.url}/api/v1${path}`, {
      method,
      headers: { authorization: `Bearer ${this.token}`, 'content-type': 'application/json' },
      body: body && JSON.stringify(body),
    });
    if (reply.ok) return (await reply.json()) as Reply;
    const { code, detail } = (await reply.json()) as { code: string; detail: string };
    throw new Failure(code, `${method} ${path} answered ${reply.status}: ${detail}`);
  }

  /** Waits until the job has ended, or can go no further by itself. */
  async follow(jobId: string, onChange?: (job: Job) => void, everyMs = 100): Promise<Job> {
    for (;;) {
      const job = await this.call<Job>('GET', `/jobs/${jobId}`);
      onChange?.(job);
      if (isFinal(job.status) || ['blocked', 'awaiting_approval'].includes(job.status)) return job;
      await sleep(everyMs);
    }
  }

  async report(jobId: string, kind: string): Promise<Report | undefined> {
    type Artifact = { kind: string; content: Report };
    const artifacts = await this.call<Artifact[]>('GET', `/jobs/${jobId}/artifacts`);
    return artifacts.find((artifact) => artifact.kind === kind)?.content;
  }
}
