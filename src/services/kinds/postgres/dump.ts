// A tenant's rows in a safety dump: from one snapshot, an entry of COPY text for each table.
import type pg from 'pg';
import type { ServiceDump } from '../../../archive/service-dump.js';
import type { SettingsOf } from '../../../client/services.js';
import type { Warning } from '../../../report.js';
import { Failure } from '../../../runtime/errors.js';
import type { Erasing, RestoreTask, Route, Task } from '../kind.js';
import { checkArrival } from './check.js';
import { copyRows, rowsIn, tally } from './copy.js';
import { erase } from './erase.js';
import { parentsFirst, readForeignKeys, refuseOutsideReferences } from './foreign-keys.js';
import { nameLargeObjects, refuseLargeObjects, refuseUnlistedHeirs } from './left-behind.js';
import { checkRightsToErase, nameTriggersOfErasing } from './rights.js';
import { planSequences } from './sequences.js';
import { inSession, type PostgresSite } from './session.js';
import { stage, type Manifest } from './stage.js';
import { hasRows, readTables, type Ends, type Pair, type Table } from './tables.js';

type Settings = SettingsOf<'postgres'>;
type End = Ends['source'];

export const postgresErasing: Erasing<Settings> = {
  // What could not be brought back is refused now, while it is still there.
  preflight: (task, location) =>
    withEnd(task, location, 'read', async (end) => {
      const { client, tables } = end;
      await checkRightsToErase(end, task);
      await refuseUnlistedHeirs(client, tables, task);
      await refuseOutsideReferences(client, tables, task);
      const ends = await pairUp(end, end, task);
      for (const [table] of ends.pairs) await refuseLargeObjects(table, task);
      await planSequences(ends, inPlace(task, location));
      const warnings = [
        ...(await nameLargeObjects(client, task)),
        ...(await nameTriggersOfErasing(end, task)),
      ];
      const { items, bytes } = await tally(client, tables);
      return { items, bytes, warnings };
    }),

  dump: (task, location, write) =>
    withEnd(task, location, 'read', async ({ client, tables }) => {
      const sums = await tally(client, tables);
      const filled: (Table & { entry: string })[] = [];
      for (const [at, table] of tables.entries()) {
        if (await hasRows(client, table)) filled.push({ ...table, entry: `${at}.copy` });
      }
      const manifest: Manifest = {
        tables: filled.map(({ name, entry, columns }) => ({ name, entry, columns })),
        checksum: sums.checksum,
      };
      async function* contentOf(table: Table): AsyncGenerator<Buffer> {
        yield* rowsIn(client, table);
      }
      const entries = filled.map((table) => ({ name: table.entry, content: contentOf(table) }));
      await write({ manifest, entries });
      return sums;
    }),

  // A table may have changed between two dumps. What that means is for a restore to say.
  readBack: (task, location, dumps) =>
    withStaged({ ...task, allowSchemaMismatch: true }, location, dumps, ({ client, tables }) =>
      tally(client, tables),
    ),

  // In one snapshot, so a row that is written meanwhile stays, or else fails the transaction.
  eraseSaved: (task, location, dump) =>
    withEnd(task, location, 'readAndWrite', async ({ client, tables }) => {
      const saved = dump?.manifest as Manifest | undefined;
      if (saved?.checksum === (await tally(client, tables)).checksum)
        await erase(client, tables, task);
    }),

  preflightRestore: (task, location, dumps) =>
    withStaged(task, location, dumps, (source, changes) =>
      withEnd(task, location, 'read', async (target) => {
        const ends = await pairUp(source, target, task);
        const options = { staleCopy: false, frozen: false };
        const { warnings } = await checkArrival(ends, inPlace(task, location), options);
        const { items, bytes } = await tally(source.client, source.tables);
        return { items, bytes, warnings: [...changes, ...warnings] };
      }),
    ),

  restore: (task, location, dumps) =>
    withStaged(task, location, dumps, async (source) => {
      await withEnd(task, location, 'write', async (target) => {
        const ends = await pairUp(source, target, task);
        const options = { staleCopy: true, frozen: true };
        const { advances } = await checkArrival(ends, inPlace(task, location), options);
        await copyRows(ends, advances, task);
      });
      const [saved, stored] = await Promise.all([
        tally(source.client, source.tables),
        withEnd(task, location, 'read', ({ client, tables }) => tally(client, tables)),
      ]);
      if (saved.checksum === stored.checksum) return { items: saved.items, bytes: saved.bytes };
      throw new Failure(
        'service_copy_differs',
        `Service ${task.service} differs from its safety dump after the restore: ${saved.items} ` +
          `rows were saved, and ${stored.items} are there. Disable triggers that change or add rows.`,
      );
    }),
};

function withEnd<Result>(
  task: Task,
  location: PostgresSite,
  mode: Parameters<typeof inSession>[2],
  work: (end: End) => Promise<Result>,
): Promise<Result> {
  return inSession(task, location, mode, async (client) =>
    work({ client, tables: await readTables(client, task, location) }),
  );
}

function withStaged<Result>(
  task: RestoreTask,
  location: PostgresSite,
  dumps: ServiceDump[],
  work: (staged: End, warnings: Warning[]) => Promise<Result>,
): Promise<Result> {
  return withEnd(task, location, 'scratch', async ({ client, tables }) => {
    const { staged, warnings } = await stage(client, tables, dumps, task);
    return work({ client, tables: staged }, warnings);
  });
}

/** Both ends list the same tables. */
async function pairUp(source: End, target: End, task: Task): Promise<Ends> {
  const keys = await readForeignKeys(target.client, target.tables);
  const open = (client: pg.Client, table: Table): Pair[0] => ({ ...table, client });
  const pairs = parentsFirst(target.tables, keys, task).map((to): Pair => {
    const from = source.tables[target.tables.indexOf(to)]!;
    return [open(source.client, from), open(target.client, to)];
  });
  return { pairs, source, target };
}

function inPlace(task: Task, location: PostgresSite): Route<Settings> {
  return { ...task, source: location, target: location };
}
