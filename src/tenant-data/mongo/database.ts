import type { Db, ObjectId } from 'mongodb';
import { collect, firstOf } from '../../bson/batches.js';
import { getField, getPath, textOf } from '../../bson/edit.js';
import { idOf, numberOf, showValue } from '../../bson/identity.js';
import type { RawValue } from '../../bson/walker.js';
import { codeOf } from '../ownership/codes.js';
import type { Profile } from '../profile/profile.js';
import { connectClient } from './connect.js';
import { find } from './cursor.js';

export const SCHEMA_VERSION_COLLECTION = 'migrationVersion';
/** Where paralect/ship's migrator keeps the same number. */
export const SHIP_VERSION_COLLECTION = '__migrationVersion';
export const VERSION_COLLECTIONS = [SCHEMA_VERSION_COLLECTION, SHIP_VERSION_COLLECTION];

export interface TenantRecord {
  id: string;
  code: string;
  key: RawValue;
  name?: string;
}

export interface DatabaseOptions {
  profile: Profile;
  /** Tenants that the registry knows. Those with a tenant record are found without it. */
  knownCodes?: readonly string[];
}

interface Hello {
  hosts?: string[];
  topologyVersion?: { processId: ObjectId };
}

/** A MongoDB database that tenants share, and the profile that says whose is what in it. */
export class TenantDatabase {
  private constructor(
    readonly db: Db,
    readonly profile: Profile,
    readonly knownCodes: readonly string[],
  ) {}

  static async connect(uri: string, options: DatabaseOptions): Promise<TenantDatabase> {
    const client = await connectClient(uri);
    return new TenantDatabase(client.db(), options.profile, options.knownCodes ?? []);
  }

  get name(): string {
    return this.db.databaseName;
  }

  /** The same connection, with today's codes from the registry. */
  knowing(codes: readonly string[]): TenantDatabase {
    return new TenantDatabase(this.db, this.profile, codes);
  }

  /** The same connection, under another profile. */
  under(profile: Profile): TenantDatabase {
    return new TenantDatabase(this.db, profile, this.knownCodes);
  }

  close(): Promise<void> {
    return this.db.client.close();
  }

  async tenantRecords(): Promise<TenantRecord[]> {
    const { tenants } = this.profile;
    if (!tenants) return [];
    const projection = { [tenants.key]: 1, [tenants.name ?? tenants.key]: 1 };
    const documents = await collect(find(this.db, tenants.collection, { projection }));
    return documents.flatMap((document) => tenantRecordOf(document, this.profile) ?? []);
  }

  async schemaVersion(): Promise<number | undefined> {
    const query = { filter: { version: { $type: 'number' } }, sort: { version: -1 }, limit: 1 };
    const stored = await Promise.all(
      VERSION_COLLECTIONS.map((name) => firstOf(find(this.db, name, query))),
    );
    const versions = stored.flatMap((document) => schemaVersionOf(document) ?? []);
    return versions.length > 0 ? Math.max(...versions) : undefined;
  }

  /** Equal for two connections to one database on one running server. */
  async origin(): Promise<string | undefined> {
    const processId = (await this.hello()).topologyVersion?.processId;
    return processId && `${processId.toHexString()}/${this.name}`;
  }

  /** Whether both are one database, however its two addresses are spelt. */
  async isSameAs(other: TenantDatabase): Promise<boolean> {
    if (this.name !== other.name) return false;
    const origin = await this.origin();
    if (origin !== undefined && origin === (await other.origin())) return true;
    // Two members of one set, or two routers of one cluster, show the same collections.
    const [ours, theirs] = await Promise.all([this.hello(), other.hello()]);
    if (String(ours.hosts?.sort()) !== String(theirs.hosts?.sort())) return false;
    const uuids = await this.collectionUuids();
    return (await other.collectionUuids()).some((uuid) => uuids.includes(uuid));
  }

  private hello(): Promise<Hello> {
    return this.db.command({ hello: 1 });
  }

  private async collectionUuids(): Promise<string[]> {
    const collections = await this.db.listCollections({}, { nameOnly: false }).toArray();
    return collections.flatMap(({ info }) => info?.uuid?.toString('hex') ?? []);
  }
}

export function tenantRecordOf(document: Buffer, profile: Profile): TenantRecord | undefined {
  const { tenants } = profile;
  const key = tenants ? getPath(document, tenants.key) : undefined;
  const code = codeOf(key, profile);
  if (!key || !code) return undefined;
  const id = getField(document, '_id') ? showValue(idOf(document)) : code;
  const name = tenants?.name === undefined ? undefined : textOf(getPath(document, tenants.name));
  return { id, code, key, name };
}

export function schemaVersionOf(document: Buffer | undefined): number | undefined {
  const version = document && numberOf(getField(document, 'version'));
  return version === undefined ? undefined : Number(version);
}
