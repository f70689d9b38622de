// EXPLAIN makes the server check a statement's rights, rules and replica identity, and runs nothing.
import type pg from 'pg';
import type { Warning } from '../../../report.js';
import { Failure } from '../../../runtime/errors.js';
import type { Task } from '../kind.js';
import { deletionOf } from './erase.js';
import { query, tryQuery } from './session.js';
import { columnsOf, type Ends, type Table } from './tables.js';

const STATEMENTS = {
  SELECT: (table: Table) => `SELECT ${columnsOf(table)} FROM ${table.rows}`,
  INSERT: (table: Table) =>
    `INSERT INTO ${table.sql} (${columnsOf(table)}) OVERRIDING SYSTEM VALUE
     SELECT ${columnsOf(table)} FROM ${table.rows}`,
  DELETE: (table: Table) => deletionOf([table]),
};
type Verb = keyof typeof STATEMENTS;

const [ON_INSERT, ON_DELETE] = [4, 8];

const CURES: Record<string, string> = {
  '42501': 'Grant that to its role.',
  '55000': 'The table is published, so give it a primary key or a REPLICA IDENTITY.',
  '0A000': 'A rule rewrites that statement. Drop the rule.',
};

/** The target needs DELETE for an undo. The source needs it only later, for the purge. */
export async function checkRights({ source, target }: Ends, task: Task): Promise<Warning[]> {
  const subject = (end: string): string => `The ${end} of service ${task.service}`;
  const unread = await obstacleIn(source, ['SELECT']);
  if (unread) throw new Failure('service_refused', `${subject('source')} ${unread}`);
  const unwritten = await obstacleIn(target, ['SELECT', 'INSERT', 'DELETE']);
  if (unwritten) throw new Failure('service_refused', `${subject('target')} ${unwritten}`);
  const unpurged = task.tenantCode !== null && (await obstacleIn(source, ['DELETE']));
  if (!unpurged) return [];
  const message = `${subject('source')} ${unpurged} Until then its copy cannot be purged.`;
  return [{ code: 'service_not_purgeable', message }];
}

/** A dump is read back, and restored, through temporary tables. */
export async function checkRightsToErase(end: Ends['source'], task: Task): Promise<void> {
  const text = `SELECT WHERE has_database_privilege(current_database(), 'TEMPORARY')`;
  const obstacle =
    (await query(end.client, text)).length === 0
      ? 'does not allow temporary tables. Grant its role TEMPORARY on the database.'
      : await obstacleIn(end, ['SELECT', 'INSERT', 'DELETE']);
  if (obstacle) throw new Failure('service_refused', `Service ${task.service} ${obstacle}`);
}

async function obstacleIn(
  { client, tables }: Ends['source'],
  verbs: Verb[],
): Promise<string | undefined> {
  if (verbs.includes('DELETE') && (await isReadOnly(client))) {
    return 'is a standby, or has default_transaction_read_only. Give an address that takes writes.';
  }
  for (const table of tables) {
    for (const verb of verbs) {
      const outcome = await tryQuery(client, `EXPLAIN ${STATEMENTS[verb](table)}`);
      if (Array.isArray(outcome)) continue;
      const { code = '' } = outcome;
      const cure = CURES[code] ?? 'Check the table and its tenant column.';
      return `does not allow ${verb} on ${table.name} (${code}). ${cure}`;
    }
  }
  return undefined;
}

async function isReadOnly(client: pg.Client): Promise<boolean> {
  const text = `SELECT WHERE pg_is_in_recovery() OR current_setting('default_transaction_read_only')::bool`;
  return (await query(client, text)).length > 0;
}

export async function nameTriggers({ source, target }: Ends, task: Task): Promise<Warning[]> {
  const arriving = 'in the target when the rows are copied or discarded';
  const ofPurge = task.tenantCode === null ? 0 : ON_DELETE;
  return [
    ...(await triggersIn(target, ON_INSERT | ON_DELETE, arriving, task)),
    ...(await triggersIn(source, ofPurge, 'in the source when its copy is purged', task)),
  ];
}

export function nameTriggersOfErasing(end: Ends['source'], task: Task): Promise<Warning[]> {
  return triggersIn(end, ON_INSERT | ON_DELETE, 'when the rows are erased or restored', task);
}

/** What a trigger does besides is beyond our checks. */
async function triggersIn(
  { client, tables }: Ends['source'],
  events: number,
  when: string,
  { service }: Task,
): Promise<Warning[]> {
  const triggers = await query<{ name: string }>(
    client,
    `SELECT DISTINCT tgname AS name FROM pg_trigger WHERE tgrelid = ANY ($1)
       AND NOT tgisinternal AND tgenabled IN ('O', 'A') AND tgtype & $2 <> 0 ORDER BY 1`,
    [tables.flatMap(({ parts }) => parts), events],
  );
  if (triggers.length === 0) return [];
  const names = triggers.map(({ name }) => name).join(', ');
  const message = `In service ${service}, these triggers fire ${when}: ${names}.`;
  return [{ code: 'service_triggers', message }];
}
