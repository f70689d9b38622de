// Closing and removing an instance. Its row's lock settles their races: they take it FOR UPDATE, and
// whatever brings the instance a job or a tenant holds it FOR KEY SHARE, and only then looks at it.
import type { Instance } from '../client/registry.js';
import { Refusal } from '../runtime/errors.js';
import { appendEvent } from './events.js';
import { getInstance } from './instances.js';
import { firstRow, type Sql } from './postgres.js';
import { Conflict } from './refusals.js';
import { firstUnpurgedIn } from './retained-copies.js';

/** A date with no time begins at midnight, and today's must still do. */
const DAY_MS = 86_400_000;

/** Refuses an instance that is closing or removed. It stays as it is until the transaction ends. */
export async function holdOpen(sql: Sql, id: string): Promise<void> {
  const { name, closingAt } = await lock(sql, id, 'KEY SHARE');
  if (!closingAt) return;
  throw new Conflict(
    'instance_closing',
    `Instance ${name} closes at ${closingAt}, and takes no new tenants. Use another, or clear its closingAt.`,
  );
}

/** Call it last in a transaction. The same date again announces nothing. */
export async function setClosing(
  sql: Sql,
  id: string,
  date: string | null,
  requestedBy: string,
): Promise<Instance> {
  const instance = await lock(sql, id, 'UPDATE');
  const closingAt = date && new Date(date).toISOString();
  if (closingAt === instance.closingAt) return instance;
  if (closingAt && Date.parse(closingAt) < Date.now() - DAY_MS) {
    throw new Refusal(
      'invalid_request',
      'closingAt is in the past. Give the date on which it will close.',
    );
  }
  await sql.query('UPDATE instances SET closing_at = $2 WHERE id = $1', [id, closingAt]);
  const facts = factsOf(instance, requestedBy);
  await (closingAt
    ? appendEvent(sql, 'tenantflow.instance.closing.v1', id, { ...facts, closingAt })
    : appendEvent(sql, 'tenantflow.instance.reopened.v1', id, facts));
  return { ...instance, closingAt };
}

/** Call it in a transaction. Gives the instance as it was. Its database is not touched. */
export async function removeInstance(sql: Sql, id: string, requestedBy: string): Promise<Instance> {
  const instance = await lock(sql, id, 'UPDATE');
  // Jobs first: with none running, and none able to start, the rest cannot change.
  await refuseRunningJob(sql, instance);
  await refuseTenants(sql, instance);
  const copy = await firstUnpurgedIn(sql, id);
  if (copy) {
    throw new Conflict(
      'instance_not_empty',
      `Instance ${instance.name} retains the copy of ${copy.tenantCode} that move ${copy.id} left. Purge it first.`,
      copy.id,
    );
  }
  // The address may hold a token in its query.
  await sql.query(
    `UPDATE instances SET removed_at = now(), secrets = '', api_url = NULL, service_names = '{}'
     WHERE id = $1`,
    [id],
  );
  await sql.query('DELETE FROM background_targets WHERE instance_id = $1', [id]);
  await appendEvent(sql, 'tenantflow.instance.removed.v1', id, factsOf(instance, requestedBy));
  return instance;
}

/** The read is a statement of its own, so that it sees what the lock waited for. */
async function lock(sql: Sql, id: string, mode: 'UPDATE' | 'KEY SHARE'): Promise<Instance> {
  await sql.query(`SELECT FROM instances WHERE id = $1 FOR ${mode}`, [id]);
  return getInstance(sql, id);
}

async function refuseRunningJob(sql: Sql, { id, name }: Instance): Promise<void> {
  const job = await firstRow<{ id: string; type: string }>(
    sql,
    `SELECT id, type FROM jobs
     WHERE finished_at IS NULL AND $1 IN (source_instance_id, target_instance_id) LIMIT 1`,
    [id],
  );
  if (!job) return;
  const message = `Instance ${name} is in use by job ${job.id} (${job.type}). Wait for that job, or cancel it.`;
  throw new Conflict('instance_busy', message, job.id);
}

/** An archived tenant has no data there. */
async function refuseTenants(sql: Sql, { id, name }: Instance): Promise<void> {
  const left = await firstRow<{ count: number; code: string }>(
    sql,
    `SELECT count(*)::int, min(code) AS code FROM tenants WHERE instance_id = $1 AND status <> 'archived'`,
    [id],
  );
  if (!left?.count) return;
  throw new Conflict(
    'instance_not_empty',
    `Instance ${name} has ${left.count} tenant(s), such as ${left.code}. Move or delete them first.`,
  );
}

function factsOf({ id, name, region }: Instance, requestedBy: string): Record<string, string> {
  return { instanceId: id, name, region, requestedBy };
}
