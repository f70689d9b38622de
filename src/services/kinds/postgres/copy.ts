// Rows from one transaction into another, and the sums by which the two are compared.
import { createHash } from 'node:crypto';
import { pipeline } from 'node:stream/promises';
import type { Readable } from 'node:stream';
import type pg from 'pg';
import { from as copyFrom, to as copyTo } from 'pg-copy-streams';
import type { Size, Task } from '../kind.js';
import { erase } from './erase.js';
import { refuseUnlistedHeirs } from './left-behind.js';
import { explainRefusal } from './refusals.js';
import { advanceSequences, type Advance } from './sequences.js';
import { query } from './session.js';
import { columnsOf, type Ends, type Table } from './tables.js';

/** The tenant's rows, in the text format of COPY. */
export function rowsIn(client: pg.Client, table: Table): Readable {
  const rows = `SELECT ${columnsOf(table)} FROM ${table.rows} t WHERE ${table.owned('t')}`;
  return client.query(copyTo(`COPY (${rows}) TO STDOUT`));
}

/** They take the place of what an earlier attempt left in the target. */
export async function copyRows(ends: Ends, advances: Advance[], task: Task): Promise<void> {
  const { client, tables } = ends.target;
  await erase(client, tables, task);
  for (const [from, to] of ends.pairs) {
    await pipeline(
      rowsIn(from.client, from),
      to.client.query(copyFrom(`COPY ${to.sql} (${columnsOf(from)}) FROM STDIN`)),
      { signal: task.signal },
    ).catch(explainRefusal(task, to.name));
  }
  await client.query('SET CONSTRAINTS ALL IMMEDIATE').catch(explainRefusal(task));
  // A trigger may have sent rows on to a child, where no undo would look for them.
  await refuseUnlistedHeirs(client, tables, task);
  await advanceSequences(client, advances);
}

/** The server adds up the rows' hashes, so their order does not count and no row travels. */
export async function tally(
  client: pg.Client,
  tables: Table[],
): Promise<Size & { checksum: string }> {
  const hash = createHash('sha256');
  const size = { items: 0, bytes: 0 };
  for (const table of tables.toSorted((a, b) => (a.name < b.name ? -1 : 1))) {
    const [sums] = await query<{ items: string; bytes: string | null; hashes: string | null }>(
      client,
      `SELECT count(*) AS items, sum(length(line)) AS bytes,
         sum(('x' || left(encode(sha256(line), 'hex'), 16))::bit(64)::bigint) AS hashes
       FROM (SELECT convert_to(ROW(${columnsOf(table)})::text, 'UTF8') AS line
             FROM ${table.rows} t WHERE ${table.owned('t')} OFFSET 0) lines`,
    );
    size.items += Number(sums?.items);
    size.bytes += Number(sums?.bytes);
    hash.update(JSON.stringify([table.name, sums]));
  }
  return { ...size, checksum: hash.digest('hex') };
}
