// The ways in which a target turns rows down, whether a check foresees it or the copy meets it.
import pg from 'pg';
import { Failure } from '../../../runtime/errors.js';
import type { Task } from '../kind.js';

const REFUSALS = {
  service_key_taken: (table: string, rule: string) =>
    `keys that the tenant uses would not be unique in the target's ${table} (index ${rule}). ` +
    'Rows keep their keys, so change them on one side first.',
  service_lookup_missing: (table: string, rule: string) =>
    `rows of ${table} point at rows that the target lacks (foreign key ${rule}). ` +
    'Add those to the target first.',
  service_schema_mismatch: (table: string, rule: string) =>
    `the target's ${table} does not take some of the tenant's rows (${rule}). ` +
    'Give it the definition that it has in the source, or change the rows.',
};
type Code = keyof typeof REFUSALS;

const BY_STATE: [RegExp, Code][] = [
  [/^23(505|P01)/, 'service_key_taken'],
  [/^23503/, 'service_lookup_missing'],
  [/^2[23]/, 'service_schema_mismatch'],
];

export function rowsRefused(
  code: Code,
  { service }: Task,
  { table, rule, details }: { table: string; rule: string; details?: string },
): Failure {
  return new Failure(code, `In service ${service}, ${REFUSALS[code](table, rule)}`, { details });
}

/** For `catch`. The server's own words may quote a row, so they are kept as details. */
export function explainRefusal(task: Task, name?: string): (error: unknown) => never {
  return (error) => {
    if (!(error instanceof pg.DatabaseError)) throw error;
    const [, code] = BY_STATE.find(([state]) => state.test(error.code ?? '')) ?? [];
    if (!code) throw error;
    throw rowsRefused(code, task, {
      table: name ?? error.table ?? 'tables',
      rule: error.constraint ?? error.column ?? `error ${error.code}`,
      details: error.message,
    });
  };
}
