// A tenant's rows in Postgres. They are copied under the freeze, from one snapshot into one
// transaction, so the target has all of them or none.
import { createHash, randomInt } from 'node:crypto';
import { pipeline } from 'node:stream/promises';
import { isDeepStrictEqual } from 'node:util';
import type pg from 'pg';
import { from as copyFrom, to as copyTo } from 'pg-copy-streams';
import type { SettingsOf } from '../../../client/services.js';
import { Failure } from '../../../runtime/errors.js';
import type { Passage, ServiceKind, Size, Task } from '../kind.js';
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

  preflight: (passage, staleCopy) =>
    withEnds(passage, 'read', async (ends) => {
      const { warnings } = await checkMove(ends, passage, { staleCopy, frozen: false });
      const { items, bytes } = await tally(ends.source.client, ends.source.tables);
      return { items, bytes, warnings };
    }),

  // Days may have passed since the preflight, so it is checked once more before the freeze.
  copy: (passage, frozen) =>
    withEnds(passage, frozen ? 'write' : 'read', async (ends) => {
      const { advances } = await checkMove(ends, passage, { staleCopy: true, frozen });
      if (!frozen) return;
      const { client, tables } = ends.target;
      await erase(client, tables, passage);
      for (const [from, to] of ends.pairs) {
        const columns = columnsOf(from);
        const rows = `SELECT ${columns} FROM ${from.rows} t WHERE ${from.owned('t')}`;
        await pipeline(
          from.client.query(copyTo(`COPY (${rows}) TO STDOUT`)),
          to.client.query(copyFrom(`COPY ${to.sql} (${columns}) FROM STDIN`)),
          { signal: passage.signal },
        ).catch(explainRefusal(passage, to.name));
      }
      await client.query('SET CONSTRAINTS ALL IMMEDIATE').catch(explainRefusal(passage));
      // A trigger may have sent rows on to a child, where no undo would look for them.
      await refuseUnlistedHeirs(client, tables, passage);
      await advanceSequences(client, advances);
    }),

  async verify(passage) {
    const tallyAt = (site: PostgresSite): ReturnType<typeof tally> =>
      inSession(passage, site, 'read', async (client) =>
        tally(client, await readTables(client, passage, site)),
      );
    const [source, target] = await Promise.all([tallyAt(passage.source), tallyAt(passage.target)]);
    return { source, target, bytes: source.bytes };
  },

  async discard(passage) {
    await postgresKind.purge(passage, passage.target);
  },

  async purge(task, site) {
    const erased = await inSession(task, site, 'write', async (client) =>
      erase(client, await readTables(client, task, site), task),
    );
    const { items: left } = await inSession(task, site, 'read', async (client) =>
      tally(client, await readTables(client, task, site)),
    );
    return { erased, left };
  },
};

function withEnds<Result>(
  passage: Passage<Settings>,
  mode: 'read' | 'write',
  work: (ends: Ends) => Promise<Result>,
): Promise<Result> {
  return inSession(passage, passage.source, 'read', async (source) => {
    const ours = await readTables(source, passage, passage.source);
    return inSession(passage, passage.target, mode, async (target) => {
      const theirs = await readTables(target, passage, passage.target);
      const unpaired = ours.find(({ name }) => !theirs.some((table) => table.name === name));
      if (unpaired) throw mismatch(passage, unpaired);
      const ordered = parentsFirst(theirs, await readForeignKeys(target, theirs), passage);
      const pairs = ordered.map((to): Pair => {
        const from = ours.find(({ name }) => name === to.name);
        if (!from || !isDeepStrictEqual(from.columns, to.columns)) throw mismatch(passage, to);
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
