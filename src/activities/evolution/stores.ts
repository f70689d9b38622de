import type { Scope } from '../../evolution/batch.js';
import type { LoadedDefinition } from '../../evolution/load-definitions.js';
import type { Connection } from '../../evolution/stores/store.js';
import type { Resources } from '../../jobs/resources.js';
import { getInstanceWithSecrets } from '../../store/instances.js';
import type { TenantDatabase } from '../../tenant-data/index.js';
import type { Databases } from '../context/databases.js';

const LAG_FRESH_MS = 1000;

/** One activity's connections to a definition's store, at each instance. */
export class Stores {
  private readonly connections = new Map<string, Promise<Connection<object>>>();
  private readonly lags = new WeakMap<object, { at: number; ms: Promise<number | undefined> }>();

  constructor(
    private readonly resources: Resources,
    private readonly databases: Databases,
    private readonly store: LoadedDefinition['store'],
    private readonly options: { unsharedOnly?: boolean } = {},
  ) {}

  /** The registry is read every time, so new credentials count at once. */
  async at(instanceId: string): Promise<Connection<object>> {
    const { pool, box } = this.resources;
    const { service } = this.store;
    const instance = service ? await getInstanceWithSecrets(pool, box, instanceId) : undefined;
    const settings = instance?.services?.[service ?? ''] ?? {};
    const key = JSON.stringify([instanceId, settings]);
    let connection = this.connections.get(key);
    if (!connection) {
      connection = this.store.open({
        ...this.options,
        settings,
        database: () => this.databaseOf(instanceId),
      });
      this.connections.set(key, connection);
      connection.catch(() => this.connections.delete(key));
    }
    return connection;
  }

  /** What a definition's functions receive: the scope, with the store's client. */
  async scopeAt<Given extends Scope>(instanceId: string, scope: Given): Promise<Given> {
    return { ...(await (await this.at(instanceId)).clientFor(scope)), ...scope };
  }

  databaseOf(instanceId: string): Promise<TenantDatabase> {
    return this.databases.of(instanceId);
  }

  /** A probe that fails is no reason to fail a batch. */
  lagMs(connection: Connection<object>): Promise<number | undefined> {
    let lag = this.lags.get(connection);
    if (!lag || Date.now() - lag.at > LAG_FRESH_MS) {
      lag = { at: Date.now(), ms: Promise.resolve(connection.lagMs?.()).catch(() => undefined) };
      this.lags.set(connection, lag);
    }
    return lag.ms;
  }

  /** Not awaited: a batch that has timed out may still hold a connection. */
  close(): void {
    for (const connection of this.connections.values()) {
      connection.then((open) => open.close()).catch(() => undefined);
    }
  }
}
