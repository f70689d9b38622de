import { once } from 'node:events';
import { createServer, type AddressInfo } from 'node:net';
import { IllegalStateError } from '@temporalio/common';
import { DefaultLogger, Runtime } from '@temporalio/worker';
import type { Logger } from './log.js';

const LOOPBACK = '127.0.0.1';
const PROMETHEUS_NAMES = {
  countersTotalSuffix: true,
  unitSuffix: true,
  useSecondsForDurations: true,
};

let sdkMetricsUrl: string | undefined;

/**
 * Temporal has one runtime in a process, so the first worker's options hold. Signals are left to
 * whoever started us. Gives the address of the SDK's own metrics, if it serves them.
 */
export async function installRuntime(
  log: Logger,
  withMetrics: boolean,
): Promise<string | undefined> {
  const logger = new DefaultLogger('WARN', ({ level, message, meta }) => {
    const { workflowId, activityType, error } = (meta ?? {}) as Record<string, unknown>;
    const reason = error instanceof Error ? error.message : error;
    log[level === 'ERROR' ? 'error' : 'warn']({ workflowId, activityType, reason }, message);
  });
  const bindAddress = withMetrics ? `${LOOPBACK}:${await freePort()}` : undefined;
  try {
    Runtime.install({
      logger,
      shutdownSignals: [],
      telemetryOptions: {
        logging: { filter: { core: 'ERROR', other: 'ERROR' }, forward: {} },
        metrics: bindAddress ? { prometheus: { bindAddress, ...PROMETHEUS_NAMES } } : undefined,
      },
    });
    sdkMetricsUrl = bindAddress && `http://${bindAddress}/metrics`;
  } catch (error) {
    if (!(error instanceof IllegalStateError)) throw error;
  }
  return sdkMetricsUrl;
}

/** The SDK takes port 0 too, but never says which port it got. */
async function freePort(): Promise<number> {
  const server = createServer().listen(0, LOOPBACK);
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}
