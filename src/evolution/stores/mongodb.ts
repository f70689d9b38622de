import type { Db, Document } from 'mongodb';
import { refuseDuringMigration } from '../../tenant-data/mongo/lease.js';
import { replicationLagMs } from '../../tenant-data/mongo/replication-lag.js';
import { TenantData } from '../../tenant-data/ownership/tenant-data.js';
import { OwnedCollection } from './owned-collection.js';
import type { Store } from './store.js';

export interface Mongo {
  /** The whole database, with every tenant in it. */
  db: Db;
  /** The tenant's part of a collection, by the tenancy profile. With no tenant, all of it. */
  owned: <Shape extends Document = Document>(collection: string) => OwnedCollection<Shape>;
}

/** Each instance's own MongoDB. */
export function mongodb(): Store<Mongo> {
  return {
    kind: 'mongodb',
    open: (place) =>
      Promise.resolve({
        async clientFor({ tenant, signal }) {
          const database = await place.database();
          await refuseDuringMigration(database);
          const work = { signal, progress() {}, log() {}, retryDelaysMs: [] };
          let tenantData: Promise<TenantData> | undefined;
          const holdingsOf =
            tenant && (() => (tenantData ??= TenantData.open(database, tenant.code, work)));
          return {
            db: database.db,
            owned: (name) =>
              new OwnedCollection(database.db, name, holdingsOf, signal, place.unsharedOnly),
          };
        },
        lagMs: async () => replicationLagMs((await place.database()).db),
        close() {},
      }),
  };
}
