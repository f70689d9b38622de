import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { Client, Connection } from '@temporalio/client';
import { startApi } from '../../src/api/server.js';
import { isFinal, ROLES } from '../../src/client/index.js';
import { readSettings } from '../../src/runtime/settings.js';
import { createApiKey } from '../../src/store/api-keys.js';
import { openPostgres } from '../../src/store/postgres.js';
import { startWorker } from '../../src/worker.js';
import { ActivityTraps } from './activity-traps.js';
import { afterTestFile, newDirectory } from './cleanup.js';
import { newPostgresDatabase, uniqueName } from './databases.js';
import { checkReply } from './openapi.js';
import { servers } from './servers.js';
import { newInstanceApiStandIn, newZitadelStandIn } from './stand-ins.js';
import { waitUntil } from './wait.js';

const ACTIVITY_STARTED = 2;

export const TENANTFLOW = new URL('../../dist/cli/tenantflow.js', import.meta.url).pathname;

/** The real API and worker, with a Postgres database, a task queue and stand-ins of their own. */
export class ControlPlane {
  readonly traps = new ActivityTraps();
  readonly tokens = {};
  zitadel;
  instanceApi;
  env;
  pool;
  api;
  worker;
  temporal: Client;
  private readonly workers = [];

  static async start({ env = {}, worker = true } = {}) {
    const plane = new ControlPlane();
    await plane.open(env);
    if (worker) plane.worker = await plane.startWorker();
    return plane;
  }

  private async open(env) {
    this.zitadel = await newZitadelStandIn();
    this.instanceApi = await newInstanceApiStandIn();
    this.env = {
      DATABASE_URL: await newPostgresDatabase(),
      TEMPORAL_ADDRESS: servers().temporalAddress,
      TENANTFLOW_TEMPORAL_UI_URL: servers().temporalUiUrl,
      TENANTFLOW_TASK_QUEUE: uniqueName('queue'),
      TENANTFLOW_PORT: '0',
      TENANTFLOW_SECRET_KEY: 'a secret key for tests',
      TENANTFLOW_ARCHIVE_STORE: await newDirectory(),
      TENANTFLOW_LOG_LEVEL: process.env.TENANTFLOW_LOG_LEVEL ?? 'silent',
      TENANTFLOW_RETRY_DELAY_SECONDS: '0.01',
      // A busy machine must not pass for a dead worker. After a kill, see `noticeLostWorker`.
      TENANTFLOW_HEARTBEAT_TIMEOUT_SECONDS: '120',
      TENANTFLOW_SETTLE_INTERVAL_SECONDS: '3600',
      ZITADEL_URL: this.zitadel.url,
      ZITADEL_TOKEN: this.zitadel.token,
      ...env,
    };
    const connection = await Connection.connect({ address: this.env.TEMPORAL_ADDRESS });
    this.temporal = new Client({ connection, namespace: this.env.TEMPORAL_NAMESPACE });
    afterTestFile(() => connection.close());
    afterTestFile(() =>
      Promise.allSettled(['settle', 'retention'].map((name) => this.schedule(name).delete())),
    );
    this.pool = await openPostgres(this.env.DATABASE_URL);
    afterTestFile(() => this.pool.end());
    for (const role of ROLES) {
      this.tokens[role] = (await createApiKey(this.pool, { name: `the ${role}`, role })).token;
    }
    this.api = await this.startApi();
  }

  async startApi(env = {}) {
    const api = await startApi(readSettings({ ...this.env, ...env }));
    afterTestFile(() => api.stop());
    return api;
  }

  async startWorker(env = {}) {
    const interceptors = { activity: [this.traps.interceptor] };
    const worker = await startWorker(readSettings({ ...this.env, ...env }), { interceptors });
    afterTestFile(() => (this.traps.clear(), worker.stop()));
    this.workers.push(worker);
    return worker;
  }

  /** Stops the workers that run in this process. */
  async stopWorkers() {
    this.traps.clear();
    await Promise.all(this.workers.splice(0).map((worker) => worker.stop()));
  }

  /** The built command, as a process that a test can kill. */
  spawn(command: 'api' | 'worker', env = {}) {
    const child = spawn(process.execPath, [TENANTFLOW, command], {
      env: { ...this.env, TENANTFLOW_LOG_LEVEL: 'info', ...env },
    });
    let log = '';
    child.stderr.on('data', (chunk) => (log += chunk));
    const exited = once(child, 'close').then(([code]) => code);
    const kill = (signal: NodeJS.Signals) => (child.kill(signal), exited);
    afterTestFile(() => kill('SIGKILL'));
    return {
      pid: child.pid,
      kill,
      exited,
      log: () => log,
      logged: (text: RegExp) => waitUntil(() => text.exec(log)?.[0]),
    };
  }

  /** After a kill, and before the next worker starts: lets the running step's heartbeat time out. */
  async noticeLostWorker({ id }) {
    const pending = async () =>
      (await this.temporal.workflow.getHandle(id).describe()).raw.pendingActivities;
    for (const { activityId, attempt, state, activityOptions } of await pending()) {
      if (state !== ACTIVITY_STARTED) continue;
      const allow = (heartbeatTimeout) =>
        this.temporal.workflowService.updateActivityOptions({
          namespace: this.temporal.options.namespace,
          execution: { workflowId: id },
          id: activityId,
          activityOptions: { heartbeatTimeout },
          updateMask: { paths: ['heartbeat_timeout'] },
        });
      await allow({ seconds: 1 });
      await waitUntil(async () =>
        (await pending()).some((now) => now.activityId === activityId && now.attempt > attempt),
      );
      await allow(activityOptions.heartbeatTimeout);
    }
  }

  schedule(name: string) {
    return this.temporal.schedule.getHandle(`${this.env.TENANTFLOW_TASK_QUEUE}-${name}`);
  }

  /** Objects are sent as JSON, and text and forms as they are. */
  async call(method, path, body?, { role = 'admin', headers = {}, api = this.api } = {}) {
    const isRaw = body === undefined || typeof body === 'string' || body instanceof FormData;
    const response = await fetch(`${api.url}/api/v1${path}`, {
      method,
      headers: { ...(role && { authorization: `Bearer ${this.tokens[role]}` }), ...headers },
      body: isRaw ? body : JSON.stringify(body),
    });
    const bytes = Buffer.from(await response.arrayBuffer());
    const isJson = bytes.length > 0 && response.headers.get('content-type')?.includes('json');
    const content = isJson ? JSON.parse(bytes.toString()) : bytes;
    checkReply(method, response, content);
    return { status: response.status, headers: response.headers, body: content };
  }

  /** The body of a reply that must be a success. */
  async must(method, path, body?, options?) {
    const reply = await this.call(method, path, body, options);
    if (reply.status < 300) return reply.body;
    throw new Error(`${method} ${path} gave ${reply.status}: ${JSON.stringify(reply.body)}`);
  }

  get(path: string) {
    return this.must('GET', path);
  }

  post(path: string, body?) {
    return this.must('POST', path, body);
  }

  /** Registers a database and its tenants. The worker's connection to it gets an appName. */
  async addInstance(database, { withApi = true } = {}) {
    const url = new URL(database.uri);
    url.searchParams.set('appName', database.name);
    const { id } = await this.post('/instances', {
      name: database.name,
      region: 'eu',
      mongoUri: url.href,
      ...(withApi && { apiUrl: this.instanceApi.url, apiToken: this.instanceApi.token }),
    });
    const { registered } = await this.post(`/instances/${id}/discover`);
    const tenants = Object.fromEntries(registered.map((tenant) => [tenant.code, tenant]));
    return { ...database, id, tenants };
  }

  /** Waits for a status, and fails at once if the job ends or blocks instead. */
  waitFor({ id }, ...statuses: string[]) {
    return waitUntil(async () => {
      const job = await this.get(`/jobs/${id}`);
      if (statuses.includes(job.status)) return job;
      if (!isFinal(job.status) && job.status !== 'blocked') return undefined;
      throw new Error(`Wanted ${statuses}, but the job is ${job.status}: ${JSON.stringify(job)}`);
    });
  }

  async run(path: string, body, status = 'succeeded') {
    return this.waitFor(await this.post(path, body), status);
  }

  async reportOf({ id }) {
    return (await this.get(`/jobs/${id}/artifacts`))[0]?.content;
  }

  async logOf({ id }) {
    return (await this.get(`/jobs/${id}/logs`)).map(({ message }) => message).join('\n');
  }

  async registry() {
    const read = async (table) => (await this.pool.query(`TABLE ${table} ORDER BY 1, 2`)).rows;
    return {
      tenants: await read('tenants'),
      members: await read('members'),
      holds: await read('holds'),
    };
  }

  async storedFiles() {
    const options = { recursive: true, withFileTypes: true } as const;
    const entries = await readdir(this.env.TENANTFLOW_ARCHIVE_STORE, options);
    return entries.filter((entry) => entry.isFile()).map((file) => join(file.path, file.name));
  }

  /** A job's whole history as text, with its payloads decoded. */
  async historyOf({ id }) {
    const handle = this.temporal.workflow.getHandle(id);
    await handle.result().catch(() => {});
    const textOf = (value) => {
      if (ArrayBuffer.isView(value)) return Buffer.from(value as Uint8Array).toString();
      return value && typeof value === 'object'
        ? Object.values(value).map(textOf).join(' ')
        : value;
    };
    return textOf(await handle.fetchHistory());
  }
}

export function stepStatuses(job) {
  return Object.fromEntries(job.steps.map(({ name, status }) => [name, status]));
}
