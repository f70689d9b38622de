import { NativeConnection, Worker } from '@temporalio/worker';
import type { WorkerOptions } from '@temporalio/worker';
import { Connections } from './activities/context/connections.js';
import { startEvolution } from './activities/evolution/index.js';
import { answerRecounts } from './activities/evolution/recounter.js';
import { createActivities } from './activities/index.js';
import { HEARTBEAT_INTERVAL_MS } from './activities/saga/heartbeat.js';
import { openResources } from './jobs/resources.js';
import { ensureSchedules } from './jobs/schedules.js';
import type { WorkerMonitor } from './monitoring/worker-monitor.js';
import { allOf } from './runtime/all-of.js';
import type { Settings } from './runtime/settings.js';
import { installRuntime } from './runtime/temporal-runtime.js';
import { loadWorkflowBundle } from './runtime/workflow-bundle.js';
import { addRegion } from './store/regions.js';

export interface RunningWorker {
  /** Interrupts the running steps, which another worker then takes up. */
  stop(): Promise<void>;
  /** Settles once the worker has stopped, and rejects if it broke down. */
  stopped: Promise<void>;
}

export async function startWorker(
  settings: Settings,
  { interceptors }: Pick<WorkerOptions, 'interceptors'> = {},
): Promise<RunningWorker> {
  const resources = await openResources('worker', settings);
  const mongoConnections = new Connections(resources.profile);
  let connection: NativeConnection | undefined;
  let monitor: WorkerMonitor | undefined;
  let workers: Worker[] = [];
  const closing = new AbortController();
  const release = async (): Promise<void> => {
    closing.abort();
    await monitor?.close();
    await Promise.allSettled([connection?.close(), mongoConnections.close(), resources.close()]);
  };

  try {
    const { workerPort: port } = settings;
    const sdkMetricsUrl = await installRuntime(resources.log, port !== undefined);
    if (port !== undefined) {
      const { startMonitor } = await import('./monitoring/worker-monitor.js');
      const isPolling = (): boolean =>
        workers.length > 0 && workers.every((worker) => worker.getState() === 'RUNNING');
      monitor = await startMonitor(resources, { port, isPolling, sdkMetricsUrl });
      const activity = [monitor.interceptor, ...(interceptors?.activity ?? [])];
      interceptors = { ...interceptors, activity };
    }
    const { address, namespace, apiKey, tls, taskQueue } = settings.temporal;
    connection = await NativeConnection.connect({ address, apiKey, tls });
    await ensureSchedules(resources);
    const common = {
      connection,
      namespace,
      interceptors,
      activities: {
        ...createActivities(resources, mongoConnections),
        ...(await startEvolution(resources, mongoConnections)),
      },
      // An activity learns of a cancel only in the reply to a heartbeat that was really sent.
      maxHeartbeatThrottleInterval: HEARTBEAT_INTERVAL_MS,
      shutdownForceTime: '20 seconds',
    } as const;
    const { region } = settings;
    const regionQueue =
      region && (await addRegion(resources.pool, region, `${taskQueue}-${region}`));
    workers = [
      await Worker.create({
        ...common,
        taskQueue,
        workflowBundle: await loadWorkflowBundle(),
        // How long a job's workflow waits for this worker, should it die, before another takes it.
        stickyQueueScheduleToStartTimeout: '2 seconds',
      }),
      ...(regionQueue ? [await Worker.create({ ...common, taskQueue: regionQueue })] : []),
    ];
    void answerRecounts(resources, mongoConnections, closing.signal);
    const shutDown = (): boolean => {
      const running = workers.filter((worker) => worker.getState() === 'RUNNING');
      for (const worker of running) worker.shutdown();
      return running.length > 0;
    };
    // If one breaks down, the other stops too.
    const runs = workers.map((worker) => worker.run().finally(shutDown));
    const stopped = allOf(runs)
      .then(() => undefined)
      .finally(release);
    stopped.catch((error: unknown) => resources.log.error(error, 'The worker broke down'));
    resources.log.info(
      `The worker polls task queue ${taskQueue}${regionQueue ? ` and ${regionQueue}` : ''}`,
    );
    const stop = (): Promise<void> => {
      if (shutDown()) resources.log.info('Stopping. Running steps are handed to the next worker');
      return stopped;
    };
    return { stop, stopped };
  } catch (error) {
    await release();
    throw error;
  }
}
