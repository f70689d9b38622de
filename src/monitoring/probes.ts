// /healthz, /readyz and /metrics, which the API and the worker both serve.
import { Router } from 'express';
import { collectDefaultMetrics, Gauge, Registry } from 'prom-client';
import type { Resources } from '../jobs/resources.js';

const CHECK_TIMEOUT_MS = 5000;

export interface Probes {
  registry: Registry;
  /** What the process needs besides Postgres and Temporal. Each throws while it is not so. */
  checks?: Record<string, () => unknown>;
  /** Further metrics, in Prometheus's text format. */
  moreMetrics?: () => Promise<string>;
}

let processMetrics: Registry | undefined;

export function probeRoutes({ pool, temporal }: Resources, probes: Probes): Router {
  const checks: Record<string, () => unknown> = {
    postgres: () => pool.query('SELECT'),
    temporal: () => temporal.ping(),
    ...probes.checks,
  };
  const failingChecks = shared(async () => {
    const failing = Object.entries(checks).map(([name, check]) =>
      promptly(check).then(
        () => [],
        () => [name],
      ),
    );
    return (await Promise.all(failing)).flat();
  });
  new Gauge({
    name: 'tenantflow_ready',
    help: 'Whether each check of /readyz passes.',
    labelNames: ['check'],
    registers: [probes.registry],
    async collect() {
      const failing = await failingChecks();
      for (const check of Object.keys(checks)) this.set({ check }, failing.includes(check) ? 0 : 1);
    },
  });
  const scrape = shared(async () => {
    // These watch the event loop from here on, so a process that nobody scrapes does not pay.
    if (!processMetrics) collectDefaultMetrics({ register: (processMetrics = new Registry()) });
    const parts = [probes.registry.metrics(), processMetrics.metrics()];
    if (probes.moreMetrics) parts.push(probes.moreMetrics());
    return (await Promise.all(parts)).join('\n');
  });

  return Router()
    .get('/healthz', (_, response) => void response.json({ status: 'ok' }))
    .get('/readyz', async (_, response) => {
      const failing = await failingChecks();
      if (failing.length === 0) response.json({ status: 'ok' });
      else response.status(503).json({ status: 'unavailable', failing });
    })
    .get('/metrics', async (_, response) => {
      response.type(probes.registry.contentType).send(await scrape());
    });
}

/** A server that has frozen neither answers nor fails. */
export function promptly<Result>(call: () => Result | Promise<Result>): Promise<Result> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error('No answer in time')), CHECK_TIMEOUT_MS);
    void Promise.resolve()
      .then(call)
      .then(resolve, reject)
      .finally(() => clearTimeout(timer));
  });
}

/** These routes need no key, so callers who come together must cost no more than one. */
function shared<Result>(work: () => Promise<Result>): () => Promise<Result> {
  let running: Promise<Result> | undefined;
  return () => (running ??= work().finally(() => (running = undefined)));
}
