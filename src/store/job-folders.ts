import { firstRow, isoTime, rows, type Sql } from './postgres.js';

/** `work` holds a job's upload and staged dump. The other two outlive the job. */
export type FolderKind = 'work' | 'archives' | 'safety-dumps';

export interface JobFolder {
  filesKey: string;
  kind: FolderKind;
}

export const UPLOAD_NAME = 'upload';

/** Where the folder is in the archive store. */
export function pathOf({ kind, filesKey }: JobFolder): string {
  return `${kind}/${filesKey}`;
}

/** Call it before writing to the folder, and again to start its time anew. */
export async function keepFolder(sql: Sql, folder: JobFolder, forMs: number): Promise<void> {
  await sql.query(
    `INSERT INTO job_folders (files_key, kind, expires_at)
     VALUES ($1, $2, now() + $3 * interval '1 millisecond')
     ON CONFLICT (files_key, kind) DO UPDATE SET expires_at = excluded.expires_at`,
    [folder.filesKey, folder.kind, forMs],
  );
}

export function foldersOf(sql: Sql, filesKey: string): Promise<JobFolder[]> {
  return rows(sql, 'SELECT files_key AS "filesKey", kind FROM job_folders WHERE files_key = $1', [
    filesKey,
  ]);
}

/** When the folder is due for removal, or nothing if it has been removed. */
export async function expiryOf(sql: Sql, folder: JobFolder): Promise<string | undefined> {
  const row = await firstRow<{ expiresAt: string }>(
    sql,
    `SELECT ${isoTime('expires_at')} AS "expiresAt" FROM job_folders
     WHERE files_key = $1 AND kind = $2`,
    [folder.filesKey, folder.kind],
  );
  return row?.expiresAt;
}

/** Folders past their time that no unfinished job needs: neither their own, nor a restore. */
export function expiredFolders(sql: Sql): Promise<JobFolder[]> {
  return rows(
    sql,
    `SELECT files_key AS "filesKey", kind FROM job_folders
     WHERE expires_at <= now() AND files_key NOT IN (
       SELECT owner.files_key FROM jobs active
       JOIN jobs owner ON owner.id IN (active.id, active.request ->> 'fromJobId')
       WHERE active.finished_at IS NULL
     )`,
  );
}

export async function forgetFolder(sql: Sql, folder: JobFolder): Promise<void> {
  await sql.query('DELETE FROM job_folders WHERE files_key = $1 AND kind = $2', [
    folder.filesKey,
    folder.kind,
  ]);
}
