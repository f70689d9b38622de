// A real API process and a real worker process, on the servers that a fault needs.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { Client, Connection } from '@temporalio/client';
import { MongoClient } from 'mongodb';
import { createApiKey } from '../../src/store/api-keys.js';
import { openPostgres } from '../../src/store/postgres.js';
import { newKeyFile } from '../policy/policies.js';
import { afterTestFile, newDirectory } from '../support/cleanup.js';
import { newPostgresDatabase, uniqueName } from '../support/databases.js';
import { servers } from '../support/servers.js';
import { newInstanceApiStandIn, newZitadelStandIn } from '../support/stand-ins.js';
import { ADDRESSES, PART_DOCUMENTS } from './tenants.js';

const SERVICE = fileURLToPath(new URL('service.js', import.meta.url));

export class Service {
  /** How many of each job's activities it is running. */
  readonly running = new Map<string, number>();
  url: string;
  log = '';
  /** Set if it ended without being killed. */
  crash: Error | undefined;
  private child;
  private exited;

  static async start(name: 'api' | 'worker', env, listen) {
    const service = new Service();
    await service.open(name, env, listen);
    return service;
  }

  private async open(name, env, listen) {
    const stdio = ['ignore', 'ignore', 'pipe', 'ipc'] as const;
    const child = (this.child = fork(SERVICE, [name], { env, execArgv: [], stdio: [...stdio] }));
    child.stderr.on('data', (chunk) => (this.log = (this.log + chunk).slice(-20_000)));
    this.exited = once(child, 'close').then(([code, signal]) => {
      this.running.clear();
      if (signal === 'SIGKILL') return;
      this.crash = new Error(`The ${name} ended with ${signal ?? `code ${code}`}:\n${this.log}`);
    });
    afterTestFile(() => this.kill());
    const ready = once(child, 'message');
    child.on('message', async (message) => {
      const { event, jobId, id, url } = message;
      if (event === 'ready') return void (this.url = url);
      const change = { started: 1, ended: -1 }[event] ?? 0;
      this.running.set(jobId, (this.running.get(jobId) ?? 0) + change);
      const orders = await listen(message, this);
      if (event === 'started') this.send({ replyTo: id, orders: orders ?? {} });
    });
    await Promise.race([ready, this.exited]);
    if (this.crash) throw this.crash;
  }

  send(message) {
    this.child.send(message, () => {});
  }

  /** Lets one parked job go on, or all of them. */
  release(jobId?: string) {
    this.send({ release: jobId ?? true });
  }

  signal(name: 'SIGSTOP' | 'SIGCONT') {
    this.child.kill(name);
  }

  kill() {
    this.child.kill('SIGKILL');
    return this.exited;
  }
}

export class Rig {
  readonly services: Service[] = [];
  readonly tokens = {};
  /** Each cell, by its instances' ids. */
  readonly cells = new Map();
  api: Service;
  worker: Service;
  env;
  pool;
  mongo: MongoClient;
  /** How the product reaches that MongoDB. */
  mongoUri: string;
  temporal: Client;
  applications;
  private readonly owners = new Map();
  private listing = { at: 0, jobs: Promise.resolve([]) };

  /** `own` has the servers that are not the shared ones. */
  constructor(readonly own: { postgres?; temporal?; replicaSet?; relay? } = {}) {}

  async start(env = {}) {
    const { postgres, temporal, replicaSet, relay } = this.own;
    const zitadel = await newZitadelStandIn();
    zitadel.addIdentities(ADDRESSES);
    this.applications = {
      eu: await newInstanceApiStandIn(),
      us: await newInstanceApiStandIn(),
    };
    this.env = {
      DATABASE_URL: env.DATABASE_URL ?? postgres?.url ?? (await newPostgresDatabase()),
      TEMPORAL_ADDRESS: temporal?.address ?? servers().temporalAddress,
      TENANTFLOW_TASK_QUEUE: uniqueName('queue'),
      TENANTFLOW_PORT: '0',
      TENANTFLOW_SECRET_KEY: 'a secret key for tests',
      TENANTFLOW_ARCHIVE_STORE: await newDirectory(),
      TENANTFLOW_POLICY_KEY: await newKeyFile(),
      TENANTFLOW_LOG_LEVEL: 'warn',
      TENANTFLOW_SETTLE_INTERVAL_SECONDS: '3600',
      TENANTFLOW_SHARES_WHEN_ALONE: '2',
      TENANTFLOW_PART_DOCUMENTS: `${PART_DOCUMENTS}`,
      ZITADEL_URL: zitadel.url,
      ZITADEL_TOKEN: zitadel.token,
      ...env,
    };
    const direct = replicaSet?.uri ?? servers().mongoUris[0];
    this.mongoUri = relay?.uri ?? direct;
    this.mongo = new MongoClient(direct);
    afterTestFile(() => this.mongo.close());
    const connection = await Connection.connect({ address: this.env.TEMPORAL_ADDRESS });
    this.temporal = new Client({ connection });
    afterTestFile(async () => {
      await Promise.allSettled(['settle', 'retention'].map((name) => this.schedule(name).delete()));
      await connection.close();
    });
    this.pool = await openPostgres(this.env.DATABASE_URL);
    afterTestFile(() => this.pool.end());
    for (const role of ['admin', 'approver'] as const) {
      this.tokens[role] = (await createApiKey(this.pool, { name: uniqueName(role), role })).token;
    }
    await Promise.all([this.startService('api'), this.startService('worker')]);
    // It would run on the hour, whenever it was made, and settle a job before its cell has looked.
    await this.schedule('settle').pause();
    return this;
  }

  async startService(name: 'api' | 'worker') {
    const listen = async (message, service) =>
      (await this.ownerOf(message.jobId))?.hear(message, service);
    this[name] = await Service.start(name, this.env, listen);
    this.services.push(this[name]);
  }

  schedule(name: string) {
    return this.temporal.schedule.getHandle(`${this.env.TENANTFLOW_TASK_QUEUE}-${name}`);
  }

  async call(method: string, path: string, body?, role = 'admin') {
    const response = await fetch(`${this.api.url}/api/v1${path}`, {
      method,
      // A connection that is kept open may be closed under us on a slow machine.
      headers: { authorization: `Bearer ${this.tokens[role]}`, connection: 'close' },
      body: body instanceof FormData ? body : JSON.stringify(body),
    });
    const bytes = Buffer.from(await response.arrayBuffer());
    const isJson = response.headers.get('content-type')?.includes('json');
    return { status: response.status, body: isJson ? JSON.parse(bytes.toString()) : bytes };
  }

  async must(method: string, path: string, body?, role?) {
    const { status, body: reply } = await this.call(method, path, body, role);
    if (status >= 300) throw new Error(`${path} gave ${status}: ${JSON.stringify(reply)}`);
    return reply;
  }

  async rows(text: string, ...values) {
    return (await this.pool.query(text, values)).rows;
  }

  /** A job's status. One query serves all who wait. It is nothing while Postgres is away. */
  async statusOf(id: string) {
    const crashed = this.services.find(({ crash }) => crash);
    if (crashed) throw crashed.crash;
    if (Date.now() - this.listing.at > 150) {
      const jobs = this.rows('SELECT id, status FROM jobs ORDER BY position DESC LIMIT 200');
      this.listing = { at: Date.now(), jobs: jobs.catch(() => []) };
    }
    return (await this.listing.jobs).find((job) => job.id === id)?.status;
  }

  /** The cell that tests this job. A job that only prepares a cell has none. */
  private ownerOf(jobId: string) {
    const find = async () => {
      const [job] = await this.rows(
        `SELECT type, coalesce(source_instance_id, target_instance_id, request ->> 'name') AS at
         FROM jobs WHERE id = $1`,
        jobId,
      );
      const cell = this.cells.get(job?.at);
      return cell?.kind.type === job?.type ? cell : undefined;
    };
    if (!this.owners.has(jobId)) this.owners.set(jobId, find());
    return this.owners.get(jobId);
  }
}
