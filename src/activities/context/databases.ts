import { profileOf } from '../../jobs/profiles.js';
import type { Resources } from '../../jobs/resources.js';
import { getInstanceWithSecrets } from '../../store/instances.js';
import { codesWithData } from '../../store/tenants.js';
import type { Profile, TenantDatabase } from '../../tenant-data/index.js';
import type { Connect } from './connections.js';

/** The instances' databases, for one activity. */
export class Databases {
  constructor(
    private readonly resources: Resources,
    private readonly connect: Connect,
    /** A job's, for all its instances. Without one, each instance has its own. */
    private readonly profile?: Profile,
  ) {}

  /** The registry is read every time, so a step sees new credentials and today's tenant codes. */
  async of(instanceId: string): Promise<TenantDatabase> {
    const { pool, box } = this.resources;
    const instance = await getInstanceWithSecrets(pool, box, instanceId);
    const [database, codes] = await Promise.all([
      this.connect(instance.mongoUri),
      codesWithData(pool, instanceId),
    ]);
    return database.knowing(codes).under(this.profile ?? profileOf(this.resources, instance));
  }
}
