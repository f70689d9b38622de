import { once } from 'node:events';
import { createServer } from 'node:http';
import type { ActivityInterceptorsFactory } from '@temporalio/worker';
import express from 'express';
import { Registry } from 'prom-client';
import type { Resources } from '../jobs/resources.js';
import { listen } from '../runtime/listen.js';
import { probeRoutes, promptly } from './probes.js';
import { measureSteps } from './step-metrics.js';

export interface WorkerMonitor {
  url: string;
  interceptor: ActivityInterceptorsFactory;
  close(): Promise<void>;
}

interface Watched {
  port: number;
  isPolling(): boolean;
  /** Where Temporal's SDK serves its own metrics, which are passed on with ours. */
  sdkMetricsUrl: string | undefined;
}

/** Serves a worker's health, readiness and metrics. */
export async function startMonitor(resources: Resources, watched: Watched): Promise<WorkerMonitor> {
  const { port, sdkMetricsUrl } = watched;
  const registry = new Registry();
  const polling = (): void => {
    if (!watched.isPolling()) throw new Error('The worker is starting or stopping');
  };
  const moreMetrics = async (): Promise<string> =>
    sdkMetricsUrl ? promptly(async () => (await fetch(sdkMetricsUrl)).text()).catch(() => '') : '';
  const routes = probeRoutes(resources, { registry, checks: { polling }, moreMetrics });
  const server = createServer(express().disable('x-powered-by').set('etag', false).use(routes));
  const url = await listen(server, resources.settings.host, port, 'TENANTFLOW_WORKER_PORT');
  resources.log.info(`The worker's health and metrics are on ${url}`);
  return {
    url,
    interceptor: measureSteps(registry, resources.pool),
    async close() {
      const closed = once(server.close(), 'close');
      server.closeAllConnections();
      await closed;
    },
  };
}
