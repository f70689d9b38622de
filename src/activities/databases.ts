import type { Resources } from '../jobs/resources.js';
import { getInstanceWithSecrets } from '../store/instances.js';
import { codesWithData } from '../store/tenants.js';
import type { TenantDatabase } from '../tenant-data/index.js';
import type { Connect } from './connections.js';

/** The instances' databases, for one activity. */
export class Databases {
  constructor(
    private readonly resources: Resources,
    private readonly connect: Connect,
  ) {}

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
}
