import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { messageOf, Refusal } from '../errors.js';
import { openResources } from '../jobs/resources.js';
import type { Settings } from '../settings.js';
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
  const server = createApp(resources, stopping.signal).listen(settings.port, settings.host);
  // An upload may take hours, so only silence ends a request.
  server.requestTimeout = 0;
  server.timeout = IDLE_TIMEOUT_MS;
  // Clients and load balancers must close first, or a request can meet a closing connection.
  server.keepAliveTimeout = IDLE_TIMEOUT_MS;
  try {
    await once(server, 'listening');
  } catch (error) {
    await resources.close();
    throw new Refusal(
      'cannot_listen',
      `${messageOf(error)}. Check TENANTFLOW_HOST and TENANTFLOW_PORT.`,
    );
  }

  const host = settings.host.includes(':') ? `[${settings.host}]` : settings.host;
  const url = `http://${host}:${(server.address() as AddressInfo).port}`;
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
