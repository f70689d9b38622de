// A small application of the kind that tenantflow works beside, one for each region.
import { once } from 'node:events';
import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import express, { Router, type ErrorRequestHandler } from 'express';
import { MongoClient, MongoServerError, type Collection, type Db } from 'mongodb';
import { writeFreeze, type StatusStore, type TenantStatus } from '../../middleware/index.js';
import { choosePort, LOOPBACK } from '../servers/ports.js';

const DUPLICATE_KEY = 11000;

type StoredStatus = TenantStatus & { _id: string };

export class SampleApplication {
  readonly token = 'sample-application-token';
  /** Mounted at `/tenants/:code`, behind the write freeze. */
  readonly routes = Router({ mergeParams: true });
  readonly db: Db;
  port = 0;
  /** For the demo: the HTTP status with which to refuse one of tenantflow's calls, if any. */
  objectTo: ((status: TenantStatus) => Promise<number | undefined>) | undefined;
  #server: Server | undefined;

  constructor(mongoUri: string) {
    this.db = new MongoClient(mongoUri).db();
    this.routes.post('/pages/:page/views', async (request, response) => {
      const { code, page } = request.params as { code: string; page: string };
      const counter = { tenantId: code, page };
      await this.db
        .collection('pageView')
        .updateOne(counter, { $inc: { views: 1 } }, { upsert: true });
      response.status(204).end();
    });
  }

  get url(): string {
    return `http://${LOOPBACK}:${this.port}`;
  }

  /** Listens on the given port if that is free, else on any. */
  async start(port = 0): Promise<this> {
    // Outside the tenants' database, or it would move with them.
    const { client, databaseName } = this.db;
    const statuses = client.db('sample_application').collection<StoredStatus>(databaseName);
    // This makes the collection if it is missing, which would otherwise lengthen the first freeze.
    await statuses.createIndex({ _id: 1 });
    const freeze = writeFreeze({
      token: this.token,
      tenantOf: ({ path }) => {
        const [, code] = /^\/tenants\/([^/]+)/i.exec(path) ?? [];
        return code && decodeURIComponent(code);
      },
      store: statusStore(statuses),
      onDeprovision: () => {},
    });
    const app = express()
      .use(express.json())
      .post('/internal/tenant-status', async (request, response, next) => {
        const refusal = await this.objectTo?.(request.body as TenantStatus);
        if (refusal) response.sendStatus(refusal);
        else next();
      })
      .use(freeze)
      .use('/tenants/:code', this.routes)
      .use(replyWithError);
    this.#server = app.listen(port && (await choosePort(port)), LOOPBACK);
    // Only clients close idle connections, so that no write meets one that is closing.
    this.#server.keepAliveTimeout = 0;
    await once(this.#server, 'listening');
    this.port = (this.#server.address() as AddressInfo).port;
    return this;
  }

  async stop(): Promise<void> {
    this.#server?.close().closeAllConnections();
    await this.db.client.close();
  }
}

function statusStore(statuses: Collection<StoredStatus>): StatusStore {
  return {
    load: () => statuses.find().toArray(),
    async save(status) {
      const older = { _id: status.tenantCode, sequence: { $lt: status.sequence } };
      try {
        await statuses.updateOne(older, { $set: status }, { upsert: true });
      } catch (error) {
        // The stored status is the same or newer.
        if (!(error instanceof MongoServerError && error.code === DUPLICATE_KEY)) throw error;
      }
    },
  };
}

const replyWithError: ErrorRequestHandler = (error: Error, _, response, next) => {
  if (response.headersSent) next(error);
  else response.status(500).json({ detail: error.message });
};
