import type { Resources } from '../jobs/resources.js';
import { getInstanceWithSecrets } from '../store/instances.js';
import { codesWithData } from '../store/tenants.js';
import { TenantDatabase } from '../tenant-data/index.js';

/** The worker's MongoDB connections: one for each address, made on first use and then kept. */
export class Databases {
  private readonly connections = new Map<string, Promise<TenantDatabase>>();

  constructor(private readonly resources: Resources) {}

  /** The registry is read every time, so a step sees new credentials and today's tenant codes. */
  async of(instanceId: string): Promise<TenantDatabase> {
    const { pool, box } = this.resources;
    const { mongoUri } = await getInstanceWithSecrets(pool, box, instanceId);
    const [database, codes] = await Promise.all([
      this.connect(mongoUri),
      codesWithData(pool, instanceId),
    ]);
    return database.knowing(codes);
  }

  async close(): Promise<void> {
    const open = [...this.connections.values()];
    await Promise.allSettled(open.map(async (database) => (await database).close()));
  }

  private connect(uri: string): Promise<TenantDatabase> {
    let connection = this.connections.get(uri);
    if (!connection) {
      connection = TenantDatabase.connect(uri, { profile: this.resources.profile });
      this.connections.set(uri, connection);
      connection.catch(() => this.connections.delete(uri));
    }
    return connection;
  }
}
