// A tenant's rows in Postgres. They are copied under the freeze, from one snapshot into one
// transaction, so the target has all of them or none.
import { randomInt } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { SettingsOf } from '../../../client/services.js';
import { Failure } from '../../../runtime/errors.js';
import type { Transfer, ServiceKind, Task } from '../kind.js';
import { checkMove } from './check.js';
import { copyRows, tally } from './copy.js';
import { narrowToDifference } from './difference.js';
import { postgresErasing } from './dump.js';
import { erase, lockRows } from './erase.js';
import { parentsFirst, readForeignKeys } from './foreign-keys.js';
import { countUnlistedTables } from './left-behind.js';
import { keepRows, putRowsBack } from './retained.js';
import { inSession, query, type PostgresSite } from './session.js';
import { overlaps, readTables, type Ends, type Pair, type Table } from './tables.js';

type Settings = SettingsOf<'postgres'>;

export const postgresKind: ServiceKind<Settings> = {
  // An advisory lock is seen only within one database, however that is addressed.
  overlap: (task, a, b) =>
    inSession(task, a, 'read', (first) =>
      inSession(task, b, 'read', async (second) => {
        const key = [randomInt(2 ** 47)];
        await first.query('SELECT pg_advisory_xact_lock($1)', key);
        const apart = await query(second, 'SELECT WHERE pg_try_advisory_xact_lock($1)', key);
        if (apart.length > 0) return false;
        const oids = (await readTables(first, task, a)).map(({ oid }) => oid);
        const theirs = await readTables(second, task, b);
        return theirs.some((table) => oids.some((oid) => overlaps(table, oid)));
      }),
    ),

  preflight: (transfer, staleCopy) =>
    withEnds(transfer, 'read', async (ends) => {
      const { warnings } = await checkMove(ends, transfer, { staleCopy, frozen: false });
      const { items, bytes } = await tally(ends.source.client, ends.source.tables);
      return { items, bytes, warnings };
    }),

  async snapshot(transfer) {
    if (transfer.retained) await keepRows(transfer, transfer.target, transfer.retained);
  },

  // Days may have passed since the preflight, so it is checked once more before the freeze.
  copy: (transfer, frozen) =>
    withEnds(transfer, frozen ? 'write' : 'read', async (ends) => {
      const { advances } = await checkMove(ends, transfer, { staleCopy: true, frozen });
      if (!frozen) return;
      await lockRows(ends.target.client, transfer);
      await copyRows(transfer.retained ? await narrowToDifference(ends) : ends, advances, transfer);
    }),

  async verify(transfer) {
    const tallyAt = (location: PostgresSite): ReturnType<typeof tally> =>
      inSession(transfer, location, 'read', async (client) =>
        tally(client, await readTables(client, transfer, location)),
      );
    const [source, target] = await Promise.all([
      tallyAt(transfer.source),
      tallyAt(transfer.target),
    ]);
    return { source, target, bytes: source.bytes };
  },

  async discard(transfer) {
    if (transfer.retained) return putRowsBack(transfer, transfer.target, transfer.retained);
    await postgresKind.purge(transfer, transfer.target);
  },

  reusesCopy: () => true,

  async purge(task, location) {
    const erased = await inSession(task, location, 'write', async (client) =>
      erase(client, await readTables(client, task, location), task),
    );
    return { erased, left: await count(task, location) };
  },

  count,

  countUnlisted: (task, location) =>
    inSession(task, location, 'read', async (client) =>
      countUnlistedTables(client, await readTables(client, task, location), task, location),
    ),

  erasing: postgresErasing,
};

function count(task: Task, location: PostgresSite): Promise<number> {
  return inSession(task, location, 'read', async (client) => {
    const counts = (await readTables(client, task, location)).map(
      (table) => `(SELECT count(*) FROM ${table.rows} t WHERE ${table.owned('t')})`,
    );
    const [row] = await query<{ items: string }>(client, `SELECT ${counts.join(' + ')} AS items`);
    return Number(row?.items);
  });
}

function withEnds<Result>(
  transfer: Transfer<Settings>,
  mode: 'read' | 'write',
  work: (ends: Ends) => Promise<Result>,
): Promise<Result> {
  return inSession(transfer, transfer.source, 'read', async (source) => {
    const ours = await readTables(source, transfer, transfer.source);
    return inSession(transfer, transfer.target, mode, async (target) => {
      const theirs = await readTables(target, transfer, transfer.target);
      const unpaired = ours.find(({ name }) => !theirs.some((table) => table.name === name));
      if (unpaired) throw mismatch(transfer, unpaired);
      const ordered = parentsFirst(theirs, await readForeignKeys(target, theirs), transfer);
      const pairs = ordered.map((to): Pair => {
        const from = ours.find(({ name }) => name === to.name);
        if (!from || !isDeepStrictEqual(from.columns, to.columns)) throw mismatch(transfer, to);
        return [
          { ...from, client: source },
          { ...to, client: target },
        ];
      });
      return work({
        pairs,
        source: { client: source, tables: ours },
        target: { client: target, tables: theirs },
      });
    });
  });
}

function mismatch({ service }: Task, { name }: Table): Failure {
  return new Failure(
    'service_schema_mismatch',
    `Table ${name} of service ${service} must be listed in both instances, with the same ` +
      'columns and types.',
  );
}
