import { Gauge, type Registry } from 'prom-client';
import { isFinal, JOB_STATUSES, JOB_TYPES } from '../client/job.js';
import { countJobs, secondsOfOldestJobs, secondsOfOldestUnsentEvent } from '../store/census.js';
import type { Sql } from '../store/postgres.js';
import { promptly } from './probes.js';

type Sample = [labels: Record<string, string>, value: number];

/** They are read from Postgres at each scrape, so every API process gives the same values. */
export function addJobMetrics(registry: Registry, sql: Sql): void {
  const add = (
    about: { name: string; help: string; labelNames: string[] },
    read: () => Promise<Sample[]>,
  ): Gauge =>
    new Gauge({
      ...about,
      registers: [registry],
      async collect() {
        // While Postgres is away there are no values, rather than old ones or no scrape at all.
        const samples = await promptly(read).catch(() => []);
        this.reset();
        if (samples.length === 0) this.remove({});
        for (const [labels, value] of samples) this.set(labels, value);
      },
    });

  add(
    { name: 'tenantflow_jobs', help: 'Jobs on record.', labelNames: ['type', 'status'] },
    async () => {
      const found = await countJobs(sql);
      // Zeros too, or the first failure of a type would not show as a rise.
      return JOB_TYPES.flatMap((type) =>
        JOB_STATUSES.map((status): Sample => {
          const row = found.find((each) => each.type === type && each.status === status);
          return [{ type, status }, row?.count ?? 0];
        }),
      );
    },
  );
  add(
    {
      name: 'tenantflow_oldest_job_age_seconds',
      help: 'The time since the oldest job with this status was requested, or 0.',
      labelNames: ['status'],
    },
    async () => {
      const seconds = await secondsOfOldestJobs(sql);
      const unfinished = JOB_STATUSES.filter((status) => !isFinal(status));
      return unfinished.map((status) => [{ status }, seconds.get(status) ?? 0]);
    },
  );
  add(
    {
      name: 'tenantflow_oldest_unsent_event_age_seconds',
      help: 'The age of the oldest event whose delivery no worker has begun, or 0.',
      labelNames: [],
    },
    async () => [[{}, await secondsOfOldestUnsentEvent(sql)]],
  );
}
