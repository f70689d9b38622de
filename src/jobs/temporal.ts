import {
  Client,
  Connection,
  WorkflowExecutionAlreadyStartedError,
  WorkflowNotFoundError,
  type WorkflowOptions,
} from '@temporalio/client';
import type { JobType, SteeringAction } from '../client/job.js';
import type { RetainedCopy } from '../client/registry.js';
import {
  FIXED_ATTRIBUTES,
  retentionWorkflowId,
  searchAttributes,
  searchAttributesOf,
} from '../client/temporal.js';
import { messageOf, Unavailable } from '../runtime/errors.js';
import type { Logger } from '../runtime/log.js';
import type { Settings } from '../runtime/settings.js';
import type { JobRecord } from '../store/job-record.js';
import { AttributeGroup } from './search-attributes.js';

/** TASK_QUEUE_TYPE_ACTIVITY. */
const ACTIVITY_QUEUE = 2;
const CALL_DEADLINE_MS = 15_000;
const VERBS: Partial<Record<JobType, string>> = {
  tenant_residency: 'Move',
  instance_replace: 'Replace',
};

/** What the API and the worker ask of Temporal's server. No call needs a worker, and none hangs. */
export class Temporal {
  readonly fixedAttributes: AttributeGroup;
  readonly statusAttribute: AttributeGroup;
  private readonly calls = new Set<Promise<unknown>>();

  private constructor(
    readonly client: Client,
    private readonly settings: Settings['temporal'],
  ) {
    const groupOf = (names: string[]): AttributeGroup =>
      new AttributeGroup(names, client, (call) => this.promptly(call));
    this.fixedAttributes = groupOf(FIXED_ATTRIBUTES.map((field) => searchAttributes[field].name));
    this.statusAttribute = groupOf([searchAttributes.status.name]);
  }

  static async connect(settings: Settings['temporal'], log: Logger): Promise<Temporal> {
    const { address, namespace, apiKey, tls } = settings;
    const connection = Connection.lazy({ address, apiKey, tls });
    const temporal = new Temporal(new Client({ connection, namespace }), settings);
    try {
      await connection.ensureConnected();
      await temporal.ping();
    } catch (error) {
      await connection.close();
      throw new Unavailable(
        'temporal_unreachable',
        `Cannot use namespace ${namespace} at ${address}. ` +
          `Check TEMPORAL_ADDRESS and TEMPORAL_NAMESPACE. ${messageOf(error)}`,
      );
    }
    // In turn, so that a namespace with no room for the status still gets the others.
    for (const group of [temporal.fixedAttributes, temporal.statusAttribute]) {
      if (await group.register()) continue;
      log.warn(
        `These search attributes are missing, and could not be added: ${group.names.join(', ')}`,
      );
    }
    return temporal;
  }

  /** The namespace's page in the Web UI, if we know where that is. */
  get uiUrl(): string | undefined {
    const { uiUrl, namespace } = this.settings;
    return uiUrl && `${uiUrl}/namespaces/${encodeURIComponent(namespace)}`;
  }

  /** How many workers have asked that queue for an activity in the last few minutes. */
  async workersOn(name: string): Promise<number> {
    const { namespace } = this.settings;
    const request = { namespace, taskQueue: { name }, taskQueueType: ACTIVITY_QUEUE };
    const { pollers } = await this.promptly(() =>
      this.client.workflowService.describeTaskQueue(request),
    );
    return new Set(pollers.map(({ identity }) => identity)).size;
  }

  async ping(): Promise<void> {
    const { namespace } = this.settings;
    await this.promptly(() => this.client.workflowService.describeNamespace({ namespace }));
  }

  /** Starts a saved job's workflow. With `again`, it does so even if an earlier run has closed. */
  async startJob(job: JobRecord, { again = false } = {}): Promise<void> {
    await this.start(job.type, {
      workflowId: job.id,
      workflowIdReusePolicy: again ? 'ALLOW_DUPLICATE' : 'REJECT_DUPLICATE',
      staticSummary: summaryOf(job),
      typedSearchAttributes: (await this.fixedAttributes.exists())
        ? searchAttributesOf(job)
        : undefined,
    });
  }

  /** A workflow that has already been started is left as it is. */
  async start(
    type: string,
    options: Omit<WorkflowOptions, 'taskQueue'> & { args?: unknown[] },
  ): Promise<void> {
    const { taskQueue } = this.settings;
    try {
      await this.promptly(() => this.client.workflow.start(type, { ...options, taskQueue }));
    } catch (error) {
      if (!(error instanceof WorkflowExecutionAlreadyStartedError)) throw error;
    }
  }

  /** Wakes a job's workflow. One that is not running will read the job's record when it starts. */
  async notify(jobId: string, action: SteeringAction): Promise<void> {
    const handle = this.client.workflow.getHandle(jobId);
    try {
      await this.promptly<unknown>(() =>
        action === 'cancel' ? handle.cancel() : handle.signal(action, { recorded: true }),
      );
    } catch (cause) {
      if (cause instanceof WorkflowNotFoundError) return;
      throw unreachable(cause);
    }
  }

  async signal(jobId: string, name: string, payload: unknown): Promise<void> {
    const handle = this.client.workflow.getHandle(jobId);
    await this.promptly(() => handle.signal(name, payload)).catch((cause: unknown) => {
      throw cause instanceof WorkflowNotFoundError ? cause : unreachable(cause);
    });
  }

  /** Has a retained copy's workflow look at its record, and starts it first if it is not running. */
  async wakeRetention({ id, tenantId, tenantCode, instanceId }: RetainedCopy): Promise<void> {
    const values = {
      type: 'retain_copy',
      tenantId,
      sourceInstanceId: instanceId,
      targetInstanceId: null,
    };
    const attributes = (await this.fixedAttributes.exists())
      ? searchAttributesOf(values)
      : undefined;
    await this.promptly(() =>
      this.client.workflow.signalWithStart('retain_copy', {
        workflowId: retentionWorkflowId(id),
        taskQueue: this.settings.taskQueue,
        args: [{ id }],
        signal: 'changed',
        staticSummary: `Retain the copy that \`${tenantCode}\` left behind`,
        typedSearchAttributes: attributes,
      }),
    ).catch((cause: unknown) => {
      throw unreachable(cause);
    });
  }

  /** An instance has one at a time. `taskQueue` is its region's. */
  async startInspection(instanceId: string, taskQueue?: string): Promise<void> {
    await this.start('inspect_instance', {
      workflowId: `inspect-${instanceId}`,
      args: [{ instanceId, taskQueue }],
      staticSummary: 'Inspect an instance',
    }).catch((cause: unknown) => {
      throw unreachable(cause);
    });
  }

  /** While Temporal is away, none gets any further. */
  async isInspecting(instanceId: string): Promise<boolean> {
    return (await this.runOf(`inspect-${instanceId}`).catch(() => 'missing')) === 'running';
  }

  async runOf(jobId: string): Promise<'running' | 'closed' | 'missing'> {
    try {
      const run = await this.promptly(() => this.client.workflow.getHandle(jobId).describe());
      return run.closeTime ? 'closed' : 'running';
    } catch (error) {
      if (error instanceof WorkflowNotFoundError) return 'missing';
      throw error;
    }
  }

  promptly<Result>(call: () => Promise<Result>): Promise<Result> {
    const result = this.client.withDeadline(Date.now() + CALL_DEADLINE_MS, call);
    this.calls.add(result);
    return result.finally(() => this.calls.delete(result));
  }

  /** A call that the SDK retries on a closed connection would throw where nobody can catch it. */
  async close(): Promise<void> {
    await Promise.allSettled(this.calls);
    await this.client.connection.close();
  }
}

function unreachable(cause: unknown): Unavailable {
  return new Unavailable('temporal_unreachable', 'Temporal does not answer. Try again.', { cause });
}

/** The Web UI reads this as Markdown, so codes are put in code spans. */
function summaryOf(job: JobRecord): string {
  const dry = job.dryRun ? ' (dry run)' : '';
  if ('follows' in job.request) return `Release policy \`${job.request.name}\`${dry}`;
  const codes = [...new Set([job.tenantCode, job.targetTenantCode])]
    .filter((code) => code !== null)
    .map((code) => `\`${code.replaceAll('`', "'").slice(0, 40)}\``);
  const verb =
    VERBS[job.type] ?? job.type.replace(/^tenant_(.)/, (_, first: string) => first.toUpperCase());
  return `${verb} ${codes.join(' to ') || 'an instance'}${dry}`;
}
