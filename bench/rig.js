import { mkdir, mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { MongoClient } from 'mongodb';
import { TenantflowClient } from '../dist/client/rest.js';
import { databaseUri, startMongo } from '../dist/dev/servers/mongodb.js';
import { startStack } from '../dist/dev/stack.js';
import { copyDatabase } from './tenant.js';
import { startWorkerProcess } from './worker-process.js';

const MONGO_CACHE_GB = 2;

/** What the scenarios run on: the stack, a worker process, two MongoDB servers and the tenant. */
export class Rig {
  #stops = [];
  #made = [];
  #serial = 0;
  #shape;
  #workerEnv;

  constructor(signal) {
    this.signal = signal;
  }

  async start() {
    if (this.directory) return;
    const { signal } = this;
    const log = console.error;
    this.directory = await mkdtemp(join(tmpdir(), 'tenantflow-bench-'));
    this.#stops.push(() => rm(this.directory, { recursive: true, force: true }));

    const dataDir = join(this.directory, 'stack');
    const stack = await startStack({ dataDir, port: 0, empty: true, worker: false, log, signal });
    this.#stops.push(stack.stop);
    this.api = new TenantflowClient({ url: stack.apiUrl, token: stack.tokens.admin, signal });
    this.approver = new TenantflowClient({
      url: stack.apiUrl,
      token: stack.tokens.approver,
      signal,
    });
    this.#workerEnv = stack.env;
    await this.restartWorker();
    this.#stops.push(() => this.worker.stop());

    this.sourceServer = await this.#startMongo('source');
    this.targetServer = await this.#startMongo('target');
    this.mongoVersion = (await this.sourceServer.client.db().admin().serverInfo()).version;
  }

  async restartWorker() {
    await this.worker?.stop();
    this.worker = await startWorkerProcess(this.#workerEnv, this.signal);
  }

  /** Makes `source` a database with a tenant of that shape. */
  async useShape(shape, size) {
    this.size = size;
    if (!shape || shape === this.#shape) return;
    await this.source?.db.dropDatabase();
    this.#shape = shape;
    this.source = await this.newTenant(shape(size));
    this.documents = this.source.documents;
  }

  /** A database with that tenant in it, which lasts as long as the servers. */
  async newTenant(tenant) {
    console.error(`Building a tenant of ${tenant.documents.toLocaleString('en-US')} documents`);
    const database = databaseOn(this.sourceServer, `tenants_${++this.#serial}`);
    await tenant.build(database.db);
    return { ...database, ...tenant };
  }

  async newCopyOfSource() {
    const database = this.newDatabase(this.sourceServer);
    await copyDatabase(this.source.db, database.db);
    return { ...this.source, ...database };
  }

  /** An empty database, which lasts until the scenario has ended. */
  newDatabase(server) {
    const database = databaseOn(server, `copy_${++this.#serial}`);
    this.#made.push(() => database.db.dropDatabase());
    return database;
  }

  async newDirectory() {
    const path = join(this.directory, `files-${++this.#serial}`);
    await mkdir(path);
    this.#made.push(() => rm(path, { recursive: true }));
    return path;
  }

  /** Flushes both servers, so that a scenario does not pay for earlier writes. */
  async settle() {
    for (const { client } of [this.sourceServer, this.targetServer]) {
      await client.db('admin').command({ fsync: 1 });
    }
  }

  /** The seconds that `work` takes, from a settled start. */
  async time(work) {
    await this.settle();
    const start = performance.now();
    await work();
    return (performance.now() - start) / 1000;
  }

  async tidy() {
    for (const remove of this.#made.splice(0)) await remove();
  }

  async stop() {
    for (const stop of this.#stops.splice(0).reverse()) await stop();
  }

  async #startMongo(replicaSet) {
    const server = await startMongo({
      directory: join(this.directory, replicaSet),
      replicaSet,
      cacheGb: MONGO_CACHE_GB,
      log: console.error,
      signal: this.signal,
    });
    const client = new MongoClient(server.uri);
    this.#stops.push(server.stop, () => client.close());
    return { uri: server.uri, client };
  }
}

function databaseOn(server, name) {
  return { name, uri: databaseUri(server.uri, name), db: server.client.db(name), ids: {} };
}
