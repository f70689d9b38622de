import { ROLES, type Role } from '../client/registry.js';
import { createApiKey, findApiKey, listApiKeys, revokeApiKey } from '../store/api-keys.js';
import { openPostgres } from '../store/postgres.js';

export type Tokens = Record<Role, string>;

/** A working key for each role: the one from the last run, unless that has been revoked. */
export async function ensureKeys(databaseUrl: string, known: Partial<Tokens>): Promise<Tokens> {
  const pool = await openPostgres(databaseUrl);
  try {
    const tokens = { ...known };
    for (const role of ROLES) {
      const token = known[role];
      if (token && (await findApiKey(pool, token))) continue;
      const name = `dev-${role}`;
      const lost = (await listApiKeys(pool)).find((key) => key.name === name && !key.revokedAt);
      if (lost) await revokeApiKey(pool, lost.id);
      tokens[role] = (await createApiKey(pool, { name, role })).token;
    }
    return tokens as Tokens;
  } finally {
    await pool.end();
  }
}
