import { firstRow, isoTime, rows, type Sql } from './postgres.js';
import { hashToken, newToken } from './secrets.js';

export async function createDownloadToken(
  sql: Sql,
  jobId: string,
  fileName: string,
  grantedTo: string,
): Promise<{ token: string; expiresAt: string }> {
  const token = newToken('tfd');
  const [row] = await rows<{ expiresAt: string }>(
    sql,
    `WITH swept AS (DELETE FROM download_tokens WHERE expires_at <= now())
     INSERT INTO download_tokens (token_hash, job_id, file_name, granted_to, expires_at)
     VALUES ($1, $2, $3, $4, now() + interval '60 seconds')
     RETURNING ${isoTime('expires_at')} AS "expiresAt"`,
    [hashToken(token), jobId, fileName, grantedTo],
  );
  return { token, ...(row as { expiresAt: string }) };
}

/** Using a token deletes it, so of two uses one wins. */
export function spendDownloadToken(
  sql: Sql,
  jobId: string,
  token: string,
): Promise<{ fileName: string; grantedTo: string } | undefined> {
  return firstRow(
    sql,
    `DELETE FROM download_tokens WHERE token_hash = $1 AND job_id = $2 AND expires_at > now()
     RETURNING file_name AS "fileName", granted_to AS "grantedTo"`,
    [hashToken(token), jobId],
  );
}
