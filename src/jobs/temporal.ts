import {
  Client,
  Connection,
  WorkflowExecutionAlreadyStartedError,
  WorkflowNotFoundError,
  type WorkflowOptions,
} from '@temporalio/client';
import type { JobType, SteeringAction } from '../client/job.js';
import type { RetainedCopy } from '../client/registry.js';
import { retentionWorkflowId, searchAttributes, searchAttributesOf } from '../client/temporal.js';
import { messageOf, Unavailable } from '../runtime/errors.js';
import type { Logger } from '../runtime/log.js';
import type { Settings } from '../runtime/settings.js';
import type { JobRecord } from '../store/job-record.js';

/** TASK_QUEUE_TYPE_ACTIVITY. */
const ACTIVITY_QUEUE = 2;
const CALL_DEADLINE_MS = 15_000;
const KEYWORD_TYPE = 2;
const LOOK_FOR_ATTRIBUTES_MS = 1000;
const ATTRIBUTE_NAMES = Object.values(searchAttributes).map(({ name }) => name);
const VERBS: Partial<Record<JobType, string>> = {
  tenant_residency: 'Move',
  instance_replace: 'Replace',
};

/** What the API and the worker ask of Temporal's server. No call needs a worker, and none hangs. */
export class Temporal {
  private searchable = false;
  private lookedForAttributesAt = 0;
  private readonly calls = new Set<Promise<unknown>>();

  private constructor(
    readonly client: Client,
    private readonly settings: Settings['temporal'],
  ) {}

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
    temporal.searchable = await temporal.registerSearchAttributes();
    if (!temporal.searchable) {
      log.warn('The namespace lacks our search attributes, and they could not be added');
    }
    return temporal;
  }

  /** The namespace's page in the Web UI, if we know where that is. */
  get uiUrl(): string | undefined {
    const { uiUrl, namespace } = this.settings;
    return uiUrl && `${uiUrl}/namespaces/${encodeURIComponent(namespace)}`;
  }

  /** Whether the namespace has our search attributes. Jobs run without them, until someone adds them. */
  async isSearchable(): Promise<boolean> {
    if (!this.searchable && Date.now() - this.lookedForAttributesAt > LOOK_FOR_ATTRIBUTES_MS) {
      this.lookedForAttributesAt = Date.now();
      if (await this.hasSearchAttributes()) this.searchable = true;
    }
    return this.searchable;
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
      typedSearchAttributes: (await this.isSearchable()) ? searchAttributesOf(job) : undefined,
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
    const attributes = (await this.isSearchable()) ? searchAttributesOf(values) : undefined;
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

  /** A query shows whether they exist even where, as in Temporal Cloud, we may not add them. */
  private hasSearchAttributes(): Promise<boolean> {
    const query = ATTRIBUTE_NAMES.map((name) => `${name}="-"`).join(' AND ');
    return this.succeeds(() => this.client.workflow.count(query));
  }

  private async registerSearchAttributes(): Promise<boolean> {
    if (await this.hasSearchAttributes()) return true;
    await this.succeeds(() =>
      (this.client.connection as Connection).operatorService.addSearchAttributes({
        namespace: this.settings.namespace,
        searchAttributes: Object.fromEntries(ATTRIBUTE_NAMES.map((name) => [name, KEYWORD_TYPE])),
      }),
    );
    return this.hasSearchAttributes();
  }

  private succeeds(call: () => Promise<unknown>): Promise<boolean> {
    return this.promptly(call).then(
      () => true,
      () => false,
    );
  }
}

function unreachable(cause: unknown): Unavailable {
  return new Unavailable('temporal_unreachable', 'Temporal does not answer. Try again.', { cause });
}

/** The Web UI reads this as Markdown, so codes are put in code spans. */
function summaryOf(job: JobRecord): string {
  const codes = [...new Set([job.tenantCode, job.targetTenantCode])]
    .filter((code) => code !== null)
    .map((code) => `\`${code.replaceAll('`', "'").slice(0, 40)}\``);
  const verb =
    VERBS[job.type] ?? job.type.replace(/^tenant_(.)/, (_, first: string) => first.toUpperCase());
  return `${verb} ${codes.join(' to ') || 'an instance'}${job.dryRun ? ' (dry run)' : ''}`;
}
