import { query } from './session.js';
import type { Pair } from './tables.js';

const ROWS_PER_QUERY = 2000;

export interface Probe {
  /** SQL that names the columns that are needed. Only those travel. */
  mentions: string;
  /** Narrows the tenant's rows in the source, as `c`. */
  where?: string;
  /** A query for the target, on a subquery that gives some of those rows. */
  ask: (given: string) => string;
}

/**
 * Asks the target about the tenant's rows without writing them there, batch by batch. Gives the
 * column `found` of the first answer that has rows.
 */
export async function probe([from, to]: Pair, { mentions, where, ask }: Probe): Promise<string[]> {
  const inSource = [...from.columns, ...from.generated].map(({ sql }) => sql);
  const columns = [...to.columns, ...to.generated].filter(({ sql }) => isNamed(sql, mentions));
  const sent = columns.map(({ sql }) => (inSource.includes(sql) ? `c.${sql}::text` : 'NULL'));
  const typed = columns.map(({ sql, type }, at) => `(given ->> ${at})::${type} AS ${sql}`);
  const question = ask(`(SELECT ${typed.join()} FROM json_array_elements($1) given)`);
  await from.client.query(
    `DECLARE probed NO SCROLL CURSOR FOR SELECT to_json(ARRAY[${sent.join()}]::text[])::text AS row
     FROM ${from.rows} c WHERE ${from.owned('c')} AND ${where ?? 'true'}`,
  );
  let answer: { found: string }[] = [];
  while (answer.length === 0) {
    const batch = await query<{ row: string }>(from.client, `FETCH ${ROWS_PER_QUERY} FROM probed`);
    if (batch.length === 0) break;
    const distinct = new Set(batch.map(({ row }) => row));
    answer = await query(to.client, `${question} LIMIT 5`, [`[${[...distinct].join()}]`]);
  }
  await from.client.query('CLOSE probed');
  return answer.map(({ found }) => found);
}

function isNamed(column: string, sql: string): boolean {
  return column.startsWith('"') ? sql.includes(column) : sql.split(/\W+/).includes(column);
}
