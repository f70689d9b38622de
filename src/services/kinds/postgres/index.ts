// A tenant's rows in Postgres. They are copied under the freeze, from one snapshot into one
// transaction, so the target has all of them or none.
import { createHash, randomInt } from 'node:crypto';
import { pipeline } from 'node:stream/promises';
import { isDeepStrictEqual } from 'node:util';
import type pg from 'pg';
import { from as copyFrom, to as copyTo } from 'pg-copy-streams';
import type { SettingsOf } from '../../../client/services.js';
import { Failure } from '../../../runtime/errors.js';
import type { Transfer, ServiceKind, Size, Task } from '../kind.js';
import { checkMove } from './check.js';
import { erase } from './erase.js';
import { parentsFirst, readForeignKeys } from './foreign-keys.js';
import { refuseUnlistedHeirs } from './left-behind.js';
import { explainRefusal } from './refusals.js';
import { advanceSequences } from './sequences.js';
import { inSession, query, type PostgresSite } from './session.js';
import { columnsOf, overlaps, readTables, type Ends, type Pair, type Table } from './tables.js';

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

  // Days may have passed since the preflight, so it is checked once more before the freeze.
  copy: (transfer, frozen) =>
    withEnds(transfer, frozen ? 'write' : 'read', async (ends) => {
      const { advances } = await checkMove(ends, transfer, { staleCopy: true, frozen });
      if (!frozen) return;
      const { client, tables } = ends.target;
      await erase(client, tables, transfer);
      for (const [from, to] of ends.pairs) {
        const columns = columnsOf(from);
        const rows = `SELECT ${columns} FROM ${from.rows} t WHERE ${from.owned('t')}`;
        await pipeline(
          from.client.query(copyTo(`COPY (${rows}) TO STDOUT`)),
          to.client.query(copyFrom(`COPY ${to.sql} (${columns}) FROM STDIN`)),
          { signal: transfer.signal },
        ).catch(explainRefusal(transfer, to.name));
      }
      await client.query('SET CONSTRAINTS ALL IMMEDIATE').catch(explainRefusal(transfer));
      // A trigger may have sent rows on to a child, where no undo would look for them.
      await refuseUnlistedHeirs(client, tables, transfer);
      await advanceSequences(client, advances);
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
    await postgresKind.purge(transfer, transfer.target);
  },

  async purge(task, location) {
    const erased = await inSession(task, location, 'write', async (client) =>
      erase(client, await readTables(client, task, location), task),
    );
    const { items: left } = await inSession(task, location, 'read', async (client) =>
      tally(client, await readTables(client, task, location)),
    );
    return { erased, left };
  },
};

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

/** The server adds up the rows' hashes, so their order does not count and no row travels. */
async function tally(client: pg.Client, tables: Table[]): Promise<Size & { checksum: string }> {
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
