import { OIDC_PREFIX, plainName, type Role } from '../client/roles.js';
import { Refusal } from '../runtime/errors.js';
import { firstRow, isoTime, rows, type Sql } from './postgres.js';
import { Conflict, NotFound } from './refusals.js';
import { hashToken, newToken } from './secrets.js';

export interface ApiKey {
  id: string;
  name: string;
  role: Role;
  createdAt: string;
  revokedAt: string | null;
}

const COLUMNS = `id, name, role,
  ${isoTime('created_at')} AS "createdAt", ${isoTime('revoked_at')} AS "revokedAt"`;

/** The token is returned this once. Only its hash is kept. */
export async function createApiKey(
  sql: Sql,
  { name, role }: { name: string; role: Role },
): Promise<ApiKey & { token: string }> {
  if (plainName(name).startsWith(OIDC_PREFIX)) {
    const message = `Names that start with "${OIDC_PREFIX}" are for OIDC users. Choose another.`;
    throw new Refusal('key_name_reserved', message);
  }
  const token = newToken('tf');
  const key = await firstRow<ApiKey>(
    sql,
    `INSERT INTO api_keys (name, role, token_hash) VALUES ($1, $2, $3)
     ON CONFLICT DO NOTHING RETURNING ${COLUMNS}`,
    [name, role, hashToken(token)],
  );
  if (key) return { ...key, token };
  throw new Conflict(
    'key_name_taken',
    `A key named ${JSON.stringify(name)} exists. Revoke it, or choose another name.`,
  );
}

export function findApiKey(sql: Sql, token: string): Promise<ApiKey | undefined> {
  return firstRow(
    sql,
    `SELECT ${COLUMNS} FROM api_keys WHERE token_hash = $1 AND revoked_at IS NULL`,
    [hashToken(token)],
  );
}

export async function activeKeyHashes(sql: Sql): Promise<Set<string>> {
  const text = `SELECT encode(token_hash, 'hex') AS hash FROM api_keys WHERE revoked_at IS NULL`;
  return new Set((await rows<{ hash: string }>(sql, text)).map(({ hash }) => hash));
}

export function listApiKeys(sql: Sql): Promise<ApiKey[]> {
  return rows(sql, `SELECT ${COLUMNS} FROM api_keys ORDER BY created_at DESC`);
}

export async function revokeApiKey(sql: Sql, nameOrId: string): Promise<ApiKey> {
  const key = await firstRow<ApiKey>(
    sql,
    `UPDATE api_keys SET revoked_at = now() WHERE $1 IN (id, name) AND revoked_at IS NULL
     RETURNING ${COLUMNS}`,
    [nameOrId],
  );
  if (!key) throw new NotFound('key', nameOrId);
  return key;
}
