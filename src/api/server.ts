import { once } from 'node:events';
import { createServer } from 'node:http';
import { openResources } from '../jobs/resources.js';
import { listen } from '../runtime/listen.js';
import type { Settings } from '../runtime/settings.js';
import { createApp } from './app.js';

const IDLE_TIMEOUT_MS = 120_000;
const SHUTDOWN_GRACE_MS = 10_000;

export interface RunningApi {
  /** The origin. Routes are under `/api/v1`. */
  url: string;
  stop(): Promise<void>;
}

export async function startApi(settings: Settings): Promise<RunningApi> {
  const resources = await openResources('api', settings);
  const stopping = new AbortController();
  const server = createServer(createApp(resources, stopping.signal));
  // An upload may take hours, so only silence ends a request.
  server.requestTimeout = 0;
  server.timeout = IDLE_TIMEOUT_MS;
  // Clients and load balancers must close first, or a request can meet a closing connection.
  server.keepAliveTimeout = IDLE_TIMEOUT_MS;
  const { host, port } = settings;
  const url = await listen(server, host, port, 'TENANTFLOW_PORT').catch(async (error: unknown) => {
    await resources.close();
    throw error;
  });
  resources.log.info(`The API listens on ${url}`);

  const shutDown = async (): Promise<void> => {
    stopping.abort();
    const closed = once(server.close(), 'close');
    const closeIdle = setInterval(() => server.closeIdleConnections(), 50);
    const closeAll = setTimeout(() => server.closeAllConnections(), SHUTDOWN_GRACE_MS);
    await closed;
    clearInterval(closeIdle);
    clearTimeout(closeAll);
    await resources.close();
  };
  let stopped: Promise<void> | undefined;
  return { url, stop: () => (stopped ??= shutDown()) };
}
