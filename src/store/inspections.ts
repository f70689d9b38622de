import type { InspectionResult } from '../client/inspection.js';
import type { JobError } from '../client/job.js';
import { firstRow, type Sql } from './postgres.js';

export interface StoredInspection {
  profile: object | null;
  result: InspectionResult | null;
  error: JobError | null;
}

export async function getInspection(sql: Sql, instanceId: string): Promise<StoredInspection> {
  const text = 'SELECT profile, result, error FROM inspections WHERE instance_id = $1';
  const stored = await firstRow<StoredInspection>(sql, text, [instanceId]);
  return stored ?? { profile: null, result: null, error: null };
}

export async function saveInspection(
  sql: Sql,
  instanceId: string,
  profile: object,
  result: InspectionResult,
): Promise<void> {
  await sql.query(
    `INSERT INTO inspections (instance_id, profile, result) VALUES ($1, $2, $3)
     ON CONFLICT (instance_id) DO UPDATE SET profile = $2, result = $3, error = NULL`,
    [instanceId, JSON.stringify(profile), JSON.stringify(result)],
  );
}

/** The result before it stays. */
export async function saveInspectionError(
  sql: Sql,
  instanceId: string,
  error: JobError,
): Promise<void> {
  await sql.query(
    `INSERT INTO inspections (instance_id, error) VALUES ($1, $2)
     ON CONFLICT (instance_id) DO UPDATE SET error = $2`,
    [instanceId, JSON.stringify(error)],
  );
}
