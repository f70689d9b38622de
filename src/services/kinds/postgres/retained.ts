// A retained copy's rows during a move back. They are saved before the freeze, when nobody yet knows
// which will be overwritten, so all are.
import { pipeline } from 'node:stream/promises';
import type pg from 'pg';
import { from as copyFrom } from 'pg-copy-streams';
import type { Warning } from '../../../report.js';
import { Failure, Unavailable } from '../../../runtime/errors.js';
import type { Retained, Task } from '../kind.js';
import { rowsIn, tally } from './copy.js';
import { erase, lockRows } from './erase.js';
import { parentsFirst, readForeignKeys } from './foreign-keys.js';
import { explainRefusal } from './refusals.js';
import { inSession, type PostgresSite } from './session.js';
import { columnsOf, readTables, type Table } from './tables.js';

/** It is written last, so without it the move has not touched the rows. */
interface Manifest {
  checksum: string;
  /** By table. */
  columns: Record<string, string>;
}

export function keepRows(task: Task, location: PostgresSite, retained: Retained): Promise<void> {
  return inSession(task, location, 'read', async (client) => {
    const tables = await readTables(client, task, location);
    for (const table of tables) {
      await retained.keepList(listOf(task, table), async function* () {
        for await (const chunk of rowsIn(client, table)) {
          await task.mayWrite();
          yield [chunk as Buffer];
        }
      });
    }
    const manifest: Manifest = {
      checksum: (await tally(client, tables)).checksum,
      columns: Object.fromEntries(tables.map((table) => [table.name, columnsOf(table)])),
    };
    await retained.keepList(listOf(task), () => [[Buffer.from(JSON.stringify(manifest))]]);
  });
}

/** If the tables no longer take the rows, the move's own must go all the same. */
export async function putRowsBack(
  task: Task,
  location: PostgresSite,
  retained: Retained,
): Promise<Warning[]> {
  const manifest = await readManifest(task, retained);
  if (!manifest) return [];
  const withTables = (
    work: (client: pg.Client, tables: Table[]) => Promise<unknown>,
  ): Promise<unknown> =>
    inSession(task, location, 'write', async (client) =>
      work(client, await readTables(client, task, location)),
    );
  try {
    await withTables((client, tables) => refill(client, tables, manifest, task, retained));
    return [];
  } catch (error) {
    if (!(error instanceof Failure) || error instanceof Unavailable) throw error;
    await withTables((client, tables) => erase(client, tables, task));
    const message = `The retained copy's rows in service ${task.service} could not be put back (${error.code}). They are kept in its MongoDB until its purge.`;
    return [{ code: 'retained_copy_incomplete', message }];
  }
}

async function refill(
  client: pg.Client,
  tables: Table[],
  { checksum, columns }: Manifest,
  task: Task,
  retained: Retained,
): Promise<void> {
  await lockRows(client, task);
  if ((await tally(client, tables)).checksum === checksum) return;
  await erase(client, tables, task);
  for (const table of parentsFirst(tables, await readForeignKeys(client, tables), task)) {
    const list = await retained.readList(listOf(task, table));
    if (!list) continue;
    await pipeline(
      async function* () {
        for await (const chunks of list) yield* chunks;
      },
      client.query(copyFrom(`COPY ${table.sql} (${columns[table.name]}) FROM STDIN`)),
      { signal: task.signal },
    ).catch(explainRefusal(task, table.name));
  }
  await client.query('SET CONSTRAINTS ALL IMMEDIATE').catch(explainRefusal(task));
  if ((await tally(client, tables)).checksum === checksum) return;
  throw new Failure('service_copy_differs', 'The rows read differently than they were saved.');
}

async function readManifest(task: Task, retained: Retained): Promise<Manifest | undefined> {
  for await (const [bytes] of (await retained.readList(listOf(task))) ?? [])
    return JSON.parse(String(bytes)) as Manifest;
  return undefined;
}

function listOf({ service }: Task, table?: Table): string {
  return JSON.stringify([service, table?.name]);
}
