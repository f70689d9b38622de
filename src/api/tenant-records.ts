import { Failure, messageOf, Refusal } from '../runtime/errors.js';
import { TenantDatabase, type Profile, type TenantRecord } from '../tenant-data/index.js';
import { Problem } from './problems.js';

/** Reading the tenant records proves the credentials too, which a ping would not. */
export async function readTenantRecords(
  mongoUri: string,
  profile: Profile,
): Promise<{ databaseName: string; records: TenantRecord[] }> {
  let database: TenantDatabase | undefined;
  try {
    database = await TenantDatabase.connect(mongoUri, { profile });
    return { databaseName: database.name, records: await database.tenantRecords() };
  } catch (error) {
    if (error instanceof Refusal) throw error;
    if (error instanceof Failure) throw new Problem(422, error.code, error.fullMessage);
    throw new Problem(
      422,
      'database_unreadable',
      `The database cannot be read: ${messageOf(error)}`,
    );
  } finally {
    await database?.close();
  }
}
