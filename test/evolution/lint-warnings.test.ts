import { join } from 'node:path';
import { parse } from 'libpg-query';
import pg from 'pg';
import { lintSql } from '../../src/evolution/lint/lint.js';
import { blockedBy } from '../../src/evolution/lint/locks.js';
import { NOT_VOLATILE } from '../../src/evolution/lint/volatility.js';
import { afterTestFile } from '../support/cleanup.js';
import { newPostgresDatabase } from '../support/databases.js';
import { folderOf, migrate } from './command.js';

const TIMEOUT = "SET lock_timeout = '2s';";

async function warned(sql, options = {}) {
  const findings = await lintSql(sql, { warnings: true, ...options });
  expect(findings.filter(({ severity }) => severity !== 'warning')).toEqual([]);
  expect(await lintSql(sql, options)).toEqual([]);
  return findings.map(({ rule }) => rule).join(' ');
}

const UNSAFE = {
  'constraint-scans': [
    'ALTER TABLE t ADD FOREIGN KEY (a) REFERENCES u',
    'ALTER TABLE t ADD CONSTRAINT c CHECK (a > 0)',
    'ALTER TABLE t ADD b int CHECK (b > 0)',
    'ALTER TABLE t ADD b int REFERENCES u',
    'ALTER DOMAIN d ADD CHECK (VALUE > 0)',
    'ALTER DOMAIN d SET NOT NULL',
  ],
  'volatile-default': [
    'ALTER TABLE t ADD b uuid DEFAULT gen_random_uuid()',
    'ALTER TABLE t ADD b text DEFAULT md5(random()::text)',
    'ALTER TABLE t ADD b timestamptz DEFAULT mine.now()',
  ],
  'table-rewrite': [
    'VACUUM FULL',
    'VACUUM (FULL, ANALYZE) t',
    'CLUSTER t USING i',
    'ALTER TABLE t SET TABLESPACE fast',
    'ALTER TABLE t SET UNLOGGED',
    'ALTER TABLE t ADD b int GENERATED ALWAYS AS (a * 2) STORED',
    'CREATE DOMAIN d int CHECK (VALUE > 0); ALTER TABLE t ADD b d',
  ],
  'drop-index-not-concurrent': ['DROP INDEX IF EXISTS i'],
  'reindex-not-concurrent': [
    'REINDEX TABLE t',
    'REINDEX (CONCURRENTLY false) INDEX i',
    'REINDEX SCHEMA s',
  ],
  'detach-not-concurrent': ['ALTER TABLE t DETACH PARTITION p'],
  'attach-scans': ['ALTER TABLE t ATTACH PARTITION p FOR VALUES IN (1)'],
  'refresh-not-concurrent': ['REFRESH MATERIALIZED VIEW v'],
  truncate: ['TRUNCATE t', 'CREATE TABLE n (); TRUNCATE n, t CASCADE'],
  'explicit-lock': ['BEGIN; LOCK t; COMMIT'],
  'concurrent-in-transaction': [
    'BEGIN; CREATE INDEX CONCURRENTLY ON t (a); COMMIT',
    'START TRANSACTION; DROP INDEX CONCURRENTLY i; END',
    'BEGIN; COMMIT AND CHAIN; REINDEX INDEX CONCURRENTLY i; COMMIT',
    'BEGIN; ALTER TABLE t DETACH PARTITION p CONCURRENTLY; COMMIT',
    '\n-- Up Migration\nCREATE INDEX CONCURRENTLY ON t (a)',
  ],
  'unbalanced-transaction': ['BEGIN; BEGIN; COMMIT', 'COMMIT', 'BEGIN; SELECT 1'],
  'scan-under-lock': [
    'BEGIN; ALTER TABLE t ADD b int; UPDATE t SET b = 1; COMMIT',
    'BEGIN; ALTER TABLE t ADD CONSTRAINT c CHECK (a > 0) NOT VALID; ALTER TABLE t VALIDATE CONSTRAINT c; COMMIT',
    'ALTER TABLE t ADD CONSTRAINT c CHECK (a > 0) NOT VALID, VALIDATE CONSTRAINT c',
  ],
  'not-null-unproved': [
    'ALTER TABLE t ADD b int; UPDATE t SET b = 1; ALTER TABLE t ALTER b SET NOT NULL',
  ],
  'scan-under-lock not-null-unproved': [
    'BEGIN; ALTER TABLE t ADD b int; UPDATE t SET b = 1; ALTER TABLE t ALTER b SET NOT NULL; COMMIT',
  ],
  'index-not-concurrent': ['CREATE TABLE IF NOT EXISTS t (a int); CREATE INDEX ON t (a)'],
  'drop-outside-contract': ['CREATE TABLE IF NOT EXISTS t AS SELECT 1 AS a; ALTER TABLE t DROP a'],
  'drop-in-use': [
    'DROP VIEW v',
    'DROP FUNCTION f(int)',
    'DROP TYPE mood',
    'DROP DATABASE shop',
    'ALTER TABLE t ALTER a DROP NOT NULL',
    'ALTER TABLE t ALTER a DROP DEFAULT',
    'ALTER TABLE t DROP CONSTRAINT t_a_key',
  ],
  'rename-in-use': [
    "ALTER TYPE mood RENAME VALUE 'ok' TO 'fine'",
    'ALTER FUNCTION f RENAME TO g',
    'ALTER SCHEMA s RENAME TO r',
    'ALTER TYPE mood SET SCHEMA s',
  ],
  'access-change': [
    'REVOKE SELECT ON t FROM app',
    'ALTER TABLE t ENABLE ROW LEVEL SECURITY',
    'DROP TRIGGER audit ON t',
  ],
  'not-checked': ['DO $$ BEGIN TRUNCATE t; END $$'],
};

test.each(Object.entries(UNSAFE).flatMap(([rules, all]) => all.map((sql) => [sql, rules])))(
  '%j only warns, of %s',
  async (sql, rules) => expect(await warned(TIMEOUT + sql)).toBe(rules),
);

test.each([
  'ALTER TABLE t ADD CONSTRAINT c FOREIGN KEY (a) REFERENCES u NOT VALID; ALTER TABLE t VALIDATE CONSTRAINT c',
  `BEGIN; ALTER TABLE t ADD b int, ADD CONSTRAINT c CHECK (b IS NOT NULL) NOT VALID; COMMIT;
   UPDATE t SET b = 1; ALTER TABLE t VALIDATE CONSTRAINT c;
   BEGIN; ALTER TABLE t ALTER b SET NOT NULL; ALTER TABLE t DROP CONSTRAINT c; COMMIT`,
  "ALTER TABLE t ADD b timestamptz DEFAULT (now() AT TIME ZONE 'utc'), ADD c date DEFAULT CURRENT_DATE",
  'ALTER TABLE t ADD b uuid; ALTER TABLE t ALTER b SET DEFAULT gen_random_uuid()',
  'CREATE FUNCTION f() RETURNS int STABLE RETURN 1; ALTER TABLE t ADD b int DEFAULT f()',
  'ALTER TABLE t ADD b int GENERATED ALWAYS AS (a * 2) VIRTUAL',
  'ALTER TABLE t DROP CONSTRAINT c, ADD CONSTRAINT c CHECK (a > 1) NOT VALID',
  'VACUUM (FULL false) t; VACUUM ANALYZE; DROP INDEX CONCURRENTLY i; REINDEX TABLE CONCURRENTLY t',
  'BEGIN; REFRESH MATERIALIZED VIEW CONCURRENTLY v; LOCK t IN ACCESS SHARE MODE; COMMIT',
  'ALTER TABLE p VALIDATE CONSTRAINT bounds; ALTER TABLE t ATTACH PARTITION p FOR VALUES IN (1)',
  "ALTER TYPE mood ADD VALUE 'new'; ALTER INDEX i RENAME TO j; GRANT SELECT ON t TO app",
  '\n-- tenantflow: contract\nDROP VIEW v; REVOKE ALL ON t FROM app',
  '\n-- tenantflow: allow truncate: it is a cache\nTRUNCATE t',
  '\n-- Up Migration\nCOMMIT; CREATE INDEX CONCURRENTLY ON t (a); BEGIN',
])('%j draws no warning', async (sql) => expect(await warned(TIMEOUT + sql)).toBe(''));

test.each([
  ['ADD; ADD', true],
  ['ADD; SET lock_timeout = 1000', true],
  ['SET lock_timeout = 0; ADD', true],
  ["SET lock_timeout TO '0ms'; ADD", true],
  ['SET lock_timeout = 1000; RESET ALL; ADD', true],
  ['SET LOCAL lock_timeout = 1000; ADD', true],
  ['BEGIN; SET LOCAL lock_timeout = 1000; COMMIT; ADD', true],
  ['BEGIN; SET lock_timeout = 1000; ROLLBACK; ADD', true],
  ['CREATE TABLE n (a int REFERENCES t)', true],
  ['BEGIN; SET LOCAL lock_timeout = 1000; ADD; COMMIT', false],
  ['-- Up Migration\nSET LOCAL lock_timeout = 1000; ADD', false],
  ["SELECT set_config('lock_timeout', '1s', false); ADD", false],
  ['CREATE INDEX CONCURRENTLY ON t (a)', false],
  [
    `CREATE TABLE t (a int PRIMARY KEY, up int REFERENCES t); ADD; CREATE INDEX i ON t (a);
     DROP INDEX i; ALTER TABLE t ADD CHECK (a > 0); TRUNCATE t; ALTER TABLE t RENAME TO u`,
    false,
  ],
])('%j lacks a lock time-out: %s', async (sql, lacks) => {
  const whole = sql.replace(/(?<!t )ADD/g, 'ALTER TABLE t ADD b int');
  expect(await warned(whole)).toBe(lacks ? 'lock-timeout' : '');
});

describe('beside a real Postgres', () => {
  let sql;
  beforeAll(async () => {
    sql = new pg.Client(await newPostgresDatabase());
    await sql.connect();
    afterTestFile(() => sql.end());
    await sql.query(`CREATE TABLE u (a int PRIMARY KEY); CREATE TABLE t (a int);
      CREATE INDEX i ON t (a); ALTER TABLE t ADD CONSTRAINT c CHECK (a > 0) NOT VALID;
      CREATE TABLE parent (a int) PARTITION BY LIST (a)`);
  });

  test('no function that is listed as not volatile is', async () => {
    const { rows } = await sql.query(
      `SELECT proname FROM pg_proc WHERE proname = ANY ($1) GROUP BY 1 HAVING bool_and(provolatile <> 'v')`,
      [[...NOT_VOLATILE]],
    );
    expect(new Set(rows.map(({ proname }) => proname))).toEqual(NOT_VOLATILE);
  });

  test.each([
    'ALTER TABLE t ADD b int',
    'ALTER TABLE t ADD b int DEFAULT random()',
    'ALTER TABLE t ADD b timestamptz DEFAULT now()',
    'ALTER TABLE t ADD b int GENERATED ALWAYS AS (a) STORED',
    'ALTER TABLE t ADD FOREIGN KEY (a) REFERENCES u NOT VALID',
    'ALTER TABLE t VALIDATE CONSTRAINT c',
    'ALTER TABLE t SET (fillfactor = 50), ALTER a SET STATISTICS 5, CLUSTER ON i',
    'ALTER TABLE t SET UNLOGGED',
    'ALTER TABLE parent ATTACH PARTITION t FOR VALUES IN (1)',
    'ALTER INDEX i RENAME TO j',
    'CREATE TABLE n (a int REFERENCES u)',
    'CREATE TABLE n PARTITION OF parent FOR VALUES IN (2)',
    'CREATE POLICY p ON t USING (true)',
    'CLUSTER t USING i',
    'REINDEX TABLE t',
    'LOCK t IN SHARE UPDATE EXCLUSIVE MODE',
    'LOCK t IN SHARE MODE',
  ])('%j locks and rewrites what the lint says', async (statement) => {
    const fileOfTable = async () => (await sql.query(`SELECT pg_relation_filenode('t')`)).rows;
    const before = JSON.stringify(await fileOfTable());
    await sql.query(`BEGIN; ${statement}`);
    const isRewritten = JSON.stringify(await fileOfTable()) !== before;
    const { rows } = await sql.query(`SELECT DISTINCT relation::regclass::text AS name FROM pg_locks
      WHERE pid = pg_backend_pid() AND relation::regclass::text IN ('t', 'u', 'parent')
        AND mode ~ '^(Share|ShareRowExclusive|Exclusive|AccessExclusive)Lock' ORDER BY 1`);
    await sql.query('ROLLBACK');

    const [{ stmt }] = (await parse(statement)).stmts;
    expect(blockedBy(stmt).sort()).toEqual(rows.map(({ name }) => name));
    expect(/rewrite|volatile/.test(await warned(statement))).toBe(isRewritten);
  });
});

test('warnings fail the command only with --strict', async () => {
  const folder = await folderOf({ 'a.sql': `${TIMEOUT}\nDROP INDEX CONCURRENTLY i;` });
  const lint = (...flags) => migrate(['lint', ...flags, join(folder, 'a.sql')]);
  const flags = [['--strict'], ['--in-transaction'], ['--in-transaction', '--strict']];
  expect(await Promise.all(flags.map((each) => lint(...each)))).toMatchObject([
    { exit: 0 },
    { exit: 0, stdout: expect.stringMatching(/a\.sql:2: warning: concurrent-in.*\n.*Safe form/) },
    { exit: 1, stdout: expect.stringContaining('a.sql:2: concurrent-in-transaction') },
  ]);
});
