// Rows keep their keys, so those must be free in the target, and its sequences must pass them.
import type pg from 'pg';
import { Failure } from '../../errors.js';
import type { Task } from './kind.js';
import { query, type Table } from './postgres-tables.js';

const KEYS_PER_QUERY = 5000;

/** A table in one end's transaction. */
export interface OpenTable extends Table {
  client: pg.Client;
}

/** A partial index, or one on an expression, is left to the copy, which then fails and is undone. */
export async function refuseCollisions(from: OpenTable, to: OpenTable, task: Task): Promise<void> {
  const indexes = await query<{ name: string; columns: Table['columns'] }>(
    to.client,
    `SELECT indexrelid::regclass::text AS name, json_agg(json_build_object(
       'sql', quote_ident(attname), 'type', format_type(atttypid, atttypmod))) AS columns
     FROM pg_index JOIN pg_attribute
       ON attrelid = indrelid AND attnum = ANY ((indkey::int2[])[0:indnkeyatts - 1])
     WHERE indrelid = $1 AND indisunique AND indpred IS NULL AND indexprs IS NULL
     GROUP BY indexrelid`,
    [to.oid],
  );
  for (const { name, columns } of indexes) {
    const key = columns.map(({ sql }) => `t.${sql}`);
    const given = columns.map(({ type }, at) => `(given ->> ${at})::${type}`);
    const taken = `SELECT ROW(${key.join()})::text AS key FROM ${to.sql} t
      JOIN json_array_elements($1) given ON (${key.join()}) = (${given.join()})
      WHERE ${to.owned('t')} IS NOT TRUE LIMIT 5`;
    await from.client.query(
      `DECLARE keys NO SCROLL CURSOR FOR SELECT ARRAY[${key.map((part) => `${part}::text`).join()}] AS key
       FROM ${from.sql} t WHERE ${from.owned('t')}`,
    );
    for (;;) {
      const batch = await query<{ key: string[] }>(
        from.client,
        `FETCH ${KEYS_PER_QUERY} FROM keys`,
      );
      if (batch.length === 0) break;
      const keys = JSON.stringify(batch.map((row) => row.key));
      const clashes = await query<{ key: string }>(to.client, taken, [keys]);
      if (clashes.length === 0) continue;
      throw new Failure(
        'service_key_taken',
        `In service ${task.service}, other rows of the target's ${to.name} hold keys that the ` +
          `tenant uses (index ${name}). A move keeps its keys, so change them on one side first.`,
        { details: `Among them: ${clashes.map((row) => row.key).join(', ')}.` },
      );
    }
    await from.client.query('CLOSE keys');
  }
}

/** Only ever forward. An undo leaves them there, which costs nothing but numbers. */
export async function advanceSequences(from: OpenTable, to: OpenTable, task: Task): Promise<void> {
  // A replacement must not hand out the numbers of rows that were deleted, either.
  const drawn = task.tenantCode === null ? await sequencesOf(from) : [];
  for (const { column, sequence } of await sequencesOf(to)) {
    await to.client.query(
      `SELECT setval($1::regclass, needed) FROM ${sequence},
         (SELECT greatest(max(t.${column}), $2)::bigint AS needed
          FROM ${to.sql} t WHERE ${to.owned('t')}) ours
       WHERE needed > last_value OR (needed = last_value AND NOT is_called)`,
      [sequence, drawn.find((each) => each.column === column)?.last ?? null],
    );
  }
}

/** The rising sequences behind identity columns, and behind the defaults of number columns. */
function sequencesOf({
  client,
  oid,
}: OpenTable): Promise<{ column: string; sequence: string; last: string | null }[]> {
  return query(
    client,
    `SELECT quote_ident(attname) AS "column", seqrelid::regclass::text AS sequence,
       pg_sequence_last_value(seqrelid) AS last
     FROM pg_attribute JOIN pg_sequence ON seqincrement > 0 AND seqrelid IN (
       SELECT objid FROM pg_depend WHERE classid = 'pg_class'::regclass AND deptype = 'i'
         AND refobjid = attrelid AND refobjsubid = attnum
       UNION SELECT refobjid FROM pg_attrdef JOIN pg_depend
         ON classid = 'pg_attrdef'::regclass AND objid = pg_attrdef.oid
         WHERE adrelid = attrelid AND adnum = attnum)
     WHERE attrelid = $1 AND atttypid = ANY ('{int2,int4,int8,numeric}'::regtype[])`,
    [oid],
  );
}
