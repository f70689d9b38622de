// A store that another team's worker moves. Only a workflow can call an activity, so each call is
// a short workflow of its own. Its id is fixed, so a retry of our step joins the call in progress.
import { createHash } from 'node:crypto';
import { WorkflowFailedError, WorkflowNotFoundError, type Client } from '@temporalio/client';
import { z } from 'zod';
import type { ExternalService, ServiceLocation } from '../../client/external-service.js';
import type { SettingsOf } from '../../client/services.js';
import { Failure, messageOf } from '../../runtime/errors.js';
import type { Transfer, ServiceKind, Location, Task } from './kind.js';

type Settings = SettingsOf<'external'>;

export interface ExternalCalls {
  client: Client;
  /** Where our own workflows run. */
  taskQueue: string;
}

const ACTIVITY_QUEUE = 2;
const WRITING_CALLS = ['snapshot', 'copy', 'copy-frozen', 'rebuild'];

const count = z.number().int().min(0);
const tally = z.object({ items: count, checksum: z.string().min(1).max(200) });
const verified = z.object({ source: tally, target: tally });
const purged = z.object({ erased: count, left: count });

export function externalKind(temporal: ExternalCalls): ServiceKind<Settings> {
  const step = (
    transfer: Transfer<Settings>,
    activity: keyof ExternalService,
    end: 'source' | 'target',
    more: { frozen?: boolean } = {},
  ): Promise<unknown> => {
    const ends = { source: locationOf(transfer.source), target: locationOf(transfer.target) };
    const retainedCopyId = transfer.retained?.copyId;
    return call(temporal, transfer, transfer[end], activity, { ...ends, retainedCopyId, ...more });
  };
  return {
    // Only the other team knows where its stores are. One queue may well serve both regions.
    overlap: () => Promise.resolve(false),

    async preflight(transfer) {
      await requireWorker(temporal.client, transfer, transfer.source);
      await requireWorker(temporal.client, transfer, transfer.target);
      return { items: 0, bytes: 0 };
    },
    snapshot: async (transfer) => void (await step(transfer, 'snapshot', 'source')),
    copy: async (transfer, frozen) => void (await step(transfer, 'copy', 'source', { frozen })),
    rebuild: async (transfer) => void (await step(transfer, 'rebuild', 'target')),

    async verify(transfer) {
      const reply = await step(transfer, 'verify', 'source');
      return { ...checked(verified, reply, transfer, 'verify'), bytes: 0 };
    },

    async discard(transfer) {
      // A call outlives a worker of ours that died, and must not go on writing after the discard.
      await Promise.all(WRITING_CALLS.map((name) => stop(temporal.client, idOf(transfer, name))));
      await step(transfer, 'discard', 'target');
    },

    reusesCopy: ({ settings }) => settings.reusesRetainedCopy ?? false,

    async purgeOverwritten(task, location, retainedCopyId) {
      const input = { at: locationOf(location), retainedCopyId };
      await call(temporal, task, location, 'purgeOverwritten', input);
    },

    async purge(task, location) {
      const reply = await call(temporal, task, location, 'purge', { at: locationOf(location) });
      return checked(purged, reply, task, 'purge');
    },
  };
}

async function call(
  { client, taskQueue }: ExternalCalls,
  task: Task,
  { settings, region }: Location<Settings>,
  activity: keyof ExternalService,
  more: { frozen?: boolean; [field: string]: unknown },
): Promise<unknown> {
  const { jobId, service, tenantCode, signal } = task;
  await task.mayWrite();
  const workflowId = idOf(task, more.frozen ? `${activity}-frozen` : activity);
  const input = { jobId, service, tenantCode, ...more };
  try {
    return await client.withAbortSignal(signal, () =>
      client.workflow.execute<(call: object) => Promise<unknown>>('call_service', {
        workflowId,
        taskQueue,
        workflowIdConflictPolicy: 'USE_EXISTING',
        args: [
          {
            activity,
            input,
            taskQueue: settings.taskQueue,
            timeoutMs: settings.timeoutSeconds * 1000,
          },
        ],
      }),
    );
  } catch (error) {
    signal.throwIfAborted();
    if (!(error instanceof WorkflowFailedError)) throw error;
    throw new Failure(
      'service_refused',
      `Service ${service} in ${region} failed to ${activity}. See workflow ${workflowId}.`,
      { details: messageOf(error.cause?.cause ?? error.cause) },
    );
  }
}

async function stop(client: Client, workflowId: string): Promise<void> {
  const handle = client.workflow.getHandle(workflowId);
  try {
    await handle.cancel();
    await handle.result();
  } catch (error) {
    if (!(error instanceof WorkflowNotFoundError || error instanceof WorkflowFailedError))
      throw error;
  }
}

async function requireWorker(
  client: Client,
  task: Task,
  location: Location<Settings>,
): Promise<void> {
  const { taskQueue: name } = location.settings;
  const { pollers } = await client.workflowService.describeTaskQueue({
    namespace: client.options.namespace,
    taskQueue: { name },
    taskQueueType: ACTIVITY_QUEUE,
  });
  if (pollers.length > 0) return;
  throw new Failure(
    'service_has_no_worker',
    `No worker polls task queue ${name}, of service ${task.service} in ${location.region}. Start one.`,
  );
}

function checked<Reply>(
  schema: z.ZodType<Reply>,
  reply: unknown,
  task: Task,
  activity: string,
): Reply {
  const result = schema.safeParse(reply);
  if (result.success) return result.data;
  throw new Failure(
    'service_refused',
    `What service ${task.service} returned from ${activity} does not fit ExternalService.`,
  );
}

/** A service's name is free text, and an id's length is limited. */
function idOf({ jobId, service }: Task, name: string): string {
  return `${jobId}-${createHash('sha256').update(service).digest('hex').slice(0, 12)}-${name}`;
}

function locationOf({ instanceId, region }: ServiceLocation): ServiceLocation {
  return { instanceId, region };
}
