// A tenant's rows in Postgres. They are copied under the freeze, from one snapshot into one
// transaction, so the target has all of them or none.
import { createHash, randomInt } from 'node:crypto';
import { pipeline } from 'node:stream/promises';
import { isDeepStrictEqual } from 'node:util';
import type pg from 'pg';
import { from as copyFrom, to as copyTo } from 'pg-copy-streams';
import type { SettingsOf } from '../../client/services.js';
import { Failure } from '../../errors.js';
import { notEmpty, type Passage, type ServiceKind, type Size, type Task } from './kind.js';
import { advanceSequences, refuseCollisions, type OpenTable } from './postgres-keys.js';
import { inSession, type PostgresSite } from './postgres-session.js';
import {
  parentsFirst,
  query,
  readForeignKeys,
  readTables,
  refuseOutsideReferences,
  type Table,
} from './postgres-tables.js';

type Settings = SettingsOf<'postgres'>;
type Pair = [from: OpenTable, to: OpenTable];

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
        return (await readTables(second, task, b)).some(({ oid }) => oids.includes(oid));
      }),
    ),

  preflight: (passage, staleCopy) =>
    withPairs(passage, 'read', async (pairs, source) => {
      const tables = pairs.map(([from]) => from);
      await refuseOutsideReferences(source, tables, await readForeignKeys(source, tables), passage);
      for (const [from, to] of pairs) {
        if (!staleCopy && (await count(to.client, to)) > 0) {
          throw notEmpty(passage, `rows in ${to.name}`);
        }
        await refuseCollisions(from, to, passage);
      }
      const { items, bytes } = await tally(source, tables);
      return { items, bytes };
    }),

  async copy(passage, frozen) {
    if (!frozen) return;
    await withPairs(passage, 'write', async (pairs, _, target) => {
      await erase(
        target,
        pairs.map(([, to]) => to),
        passage,
      );
      for (const [from, to] of pairs) {
        const columns = columnsOf(from);
        const rows = `SELECT ${columns} FROM ${from.sql} t WHERE ${from.owned('t')}`;
        await pipeline(
          from.client.query(copyTo(`COPY (${rows}) TO STDOUT`)),
          to.client.query(copyFrom(`COPY ${to.sql} (${columns}) FROM STDIN`)),
          { signal: passage.signal },
        );
        await advanceSequences(from, to, passage);
      }
    });
  },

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

/** Lends each table at both ends, in an order in which the target takes them. */
function withPairs<Result>(
  passage: Passage<Settings>,
  mode: 'read' | 'write',
  work: (pairs: Pair[], source: pg.Client, target: pg.Client) => Promise<Result>,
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
      return work(pairs, source, target);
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

/** The lock lasts until the commit, so a stale attempt and its successor cannot interleave. */
async function erase(client: pg.Client, tables: Table[], task: Task): Promise<number> {
  await client.query('SELECT pg_advisory_xact_lock(hashtext($1))', [
    `tenantflow ${task.tenantCode}`,
  ]);
  await refuseOutsideReferences(client, tables, await readForeignKeys(client, tables), task);
  // In one statement, foreign keys are checked only when every table has lost its rows.
  const deletes = tables.map(
    (table, at) => `d${at} AS (DELETE FROM ${table.sql} t WHERE ${table.owned('t')} RETURNING 1)`,
  );
  const counts = tables.map((_, at) => `(SELECT count(*) FROM d${at})`);
  const [row] = await query<{ erased: string }>(
    client,
    `WITH ${deletes.join()} SELECT ${counts.join(' + ')} AS erased`,
  );
  return Number(row?.erased);
}

async function count(client: pg.Client, table: Table): Promise<number> {
  const text = `SELECT count(*) FROM ${table.sql} t WHERE ${table.owned('t')}`;
  return Number((await query<{ count: string }>(client, text))[0]?.count);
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
             FROM ${table.sql} t WHERE ${table.owned('t')} OFFSET 0) lines`,
    );
    size.items += Number(sums?.items);
    size.bytes += Number(sums?.bytes);
    hash.update(JSON.stringify([table.name, sums]));
  }
  return { ...size, checksum: hash.digest('hex') };
}

function columnsOf({ columns }: Table): string {
  return columns.map(({ sql }) => sql).join();
}
