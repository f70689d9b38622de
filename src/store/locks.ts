// Jobs' locks on tenants and instances. They are the rows of the table `holds`.
import { Refusal } from '../runtime/errors.js';
import { firstRow, rows, type Sql } from './postgres.js';
import { Conflict } from './refusals.js';

export const MAX_COPIES = 3;

/** A tenant is locked by instance and code, so one that does not exist yet can be locked too. */
export interface TenantLock {
  instanceId: string;
  code: string;
  /** Readers share a tenant. A writer has it alone. */
  writes: boolean;
}

export async function lockTenants(sql: Sql, jobId: string, locks: TenantLock[]): Promise<void> {
  const resourceOf = (lock: TenantLock): string => `tenant/${lock.instanceId}/${lock.code}`;
  // One order for everybody, or two admissions could wait for each other.
  const ordered = locks.toSorted((a, b) => (resourceOf(a) < resourceOf(b) ? -1 : 1));
  for (const lock of ordered) {
    const rival = await takeOrFindRival(sql, jobId, resourceOf(lock), lock.writes);
    if (rival) throw busy('tenant_busy', `Tenant ${lock.code}`, rival);
  }
}

/** Every job shares its instances with the others, except one that replaces them. */
export async function lockInstances(
  sql: Sql,
  jobId: string,
  instanceIds: string[],
  alone: boolean,
): Promise<void> {
  for (const id of new Set(instanceIds.toSorted())) {
    const rival = await takeOrFindRival(sql, jobId, `instance/${id}`, alone);
    if (rival) throw busy('instance_busy', `Instance ${id}`, rival);
  }
}

/** Refuses while a job replaces the instance or, given a code, brings that tenant to it. */
export async function refuseIfTaken(sql: Sql, instanceId: string, code?: string): Promise<void> {
  const replacing = await findRival(sql, `instance/${instanceId}`, false);
  if (replacing) throw busy('instance_busy', `Instance ${instanceId}`, replacing);
  const writing = code && (await findRival(sql, `tenant/${instanceId}/${code}`, false));
  if (writing) throw busy('tenant_busy', `Tenant ${code}`, writing);
}

/** Those of the codes that `refuseIfTaken` would refuse, each with its refusal. */
export async function busyCodes(
  sql: Sql,
  instanceId: string,
  codes: string[],
): Promise<Map<string, Conflict>> {
  const found = await rows<Rival & { code: string }>(
    sql,
    `SELECT code, jobs.id, jobs.type FROM unnest($2::text[]) code
     JOIN holds ON resource = $1 || code AND upper_inf(seats) JOIN jobs ON jobs.id = job_id`,
    [`tenant/${instanceId}/`, codes],
  );
  return new Map(found.map((job) => [job.code, busy('tenant_busy', `Tenant ${job.code}`, job)]));
}

interface Rival {
  id: string;
  type: string;
}

async function takeOrFindRival(
  sql: Sql,
  jobId: string,
  resource: string,
  alone: boolean,
): Promise<Rival | undefined> {
  // The loop goes round again only if the holder finished between the two statements.
  while (!(await take(sql, jobId, resource, alone))) {
    const rival = await findRival(sql, resource, alone);
    if (rival) return rival;
  }
  return undefined;
}

function findRival(sql: Sql, resource: string, readersToo: boolean): Promise<Rival | undefined> {
  return firstRow(
    sql,
    `SELECT jobs.id, jobs.type FROM holds JOIN jobs ON jobs.id = job_id
     WHERE resource = $1 AND ($2 OR upper_inf(seats))`,
    [resource, readersToo],
  );
}

function busy(code: string, subject: string, { id, type }: Rival): Conflict {
  const message = `${subject} is in use by job ${id} (${type}). Wait for that job, or cancel it.`;
  return new Conflict(code, message, id);
}

export async function lockCopySlot(sql: Sql, jobId: string): Promise<void> {
  for (let slot = 1; slot <= MAX_COPIES; slot++) {
    if (await take(sql, jobId, `copy-slot/${slot}`, true)) return;
  }
  throw new Refusal(
    'too_many_copies',
    `${MAX_COPIES} copies are already running. Try again when one has finished.`,
  );
}

async function take(sql: Sql, jobId: string, resource: string, alone: boolean): Promise<boolean> {
  const { rowCount } = await sql.query(
    `INSERT INTO holds (job_id, resource, seats)
     SELECT id, $2, CASE WHEN $3 THEN int8range(NULL, NULL) ELSE int8range(position, position + 1) END
     FROM jobs WHERE id = $1 ON CONFLICT DO NOTHING`,
    [jobId, resource, alone],
  );
  return rowCount === 1;
}

export async function releaseLocks(sql: Sql, jobId: string): Promise<void> {
  await sql.query('DELETE FROM holds WHERE job_id = $1', [jobId]);
}
