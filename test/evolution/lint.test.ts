import { join } from 'node:path';
import { lintSql } from '../../src/evolution/lint/lint.js';
import { folderOf, migrate } from './command.js';

const found = async (sql) => (await lintSql(sql)).map(({ line, rule }) => `${line} ${rule}`);

test.each([
  ['ALTER TABLE t ADD COLUMN a int NOT NULL', 'add-not-null-column'],
  ['ALTER TABLE t ADD a int NOT NULL DEFAULT 0', 'add-not-null-column'],
  ['ALTER TABLE t ADD a bigserial', 'add-not-null-column'],
  ['create unique index on t (a)', 'index-not-concurrent'],
  ['ALTER TABLE t ADD UNIQUE (a)', 'index-not-concurrent'],
  ['ALTER TABLE t ALTER a SET NOT NULL', 'set-not-null'],
  ['ALTER TABLE t ADD CONSTRAINT n NOT NULL a', 'set-not-null'],
  ['UPDATE t SET b = 1; UPDATE u SET a = 1; ALTER TABLE t ALTER a SET NOT NULL', 'set-not-null'],
  ['ALTER TABLE t ALTER a SET NOT NULL; UPDATE t SET a = 1', 'set-not-null'],
  [
    'ALTER TABLE t ADD CONSTRAINT c CHECK (a IS NOT NULL) NOT VALID, ALTER a SET NOT NULL',
    'set-not-null',
  ],
  ['ALTER TABLE t RENAME a TO b', 'rename'],
  ['ALTER TABLE t RENAME TO u', 'rename'],
  ['ALTER TABLE t ALTER a TYPE bigint', 'type-change'],
  ['ALTER TABLE t DROP a', 'drop-outside-contract'],
  ['CREATE TABLE t (a int); DROP TABLE t, other.t', 'drop-outside-contract'],
  ['DROP TABLE t; CREATE TABLE t (a int)', 'drop-outside-contract'],
  ["SELECT '-- tenantflow: contract'; DROP TABLE t", 'drop-outside-contract'],
  ['DROP TABLE t; -- Down migrations are not supported here', 'drop-outside-contract'],
  ['ALTER TABLE t SET SCHEMA old', 'rename'],
  ['DROP TYPE mood CASCADE', 'drop-outside-contract'],
  ['SELECT 1; -- tenantflow: contract comes in a later release', 'waiver'],
  ['SELEC 1', 'syntax'],
  ['SELECT 1;\0 DROP TABLE t', 'syntax'],
])('%j breaks %s', async (sql, rule) => {
  expect(await found(`-- Größe: 😀😀😀😀\n\n${sql}`)).toEqual([`3 ${rule}`]);
});

test.each([
  '',
  '-- DROP TABLE t',
  'SELECT 1 AS a INTO t; CREATE INDEX ON t (a); CREATE VIEW v AS TABLE t; ALTER VIEW v RENAME TO w',
  'MERGE INTO t USING u ON true WHEN MATCHED THEN UPDATE SET a = 1; ALTER TABLE t ALTER a SET NOT NULL',
  'ALTER TABLE t VALIDATE CONSTRAINT of_an_earlier_file; ALTER TABLE t ALTER a SET NOT NULL',
  "ALTER TABLE t ADD a text DEFAULT 'NOT NULL; DROP TABLE t'",
  'CREATE INDEX CONCURRENTLY i ON t (a); ALTER TABLE t ADD UNIQUE USING INDEX i',
  'WITH done AS (UPDATE public.t SET a = 1) SELECT; ALTER TABLE t ALTER a SET NOT NULL',
  `ALTER TABLE t ADD CONSTRAINT c CHECK (a IS NOT NULL) NOT VALID;
   ALTER TABLE t VALIDATE CONSTRAINT c; ALTER TABLE t ALTER a SET NOT NULL`,
  `CREATE TABLE t (a int); CREATE INDEX ON T (a); ALTER TABLE t RENAME TO u;
   ALTER TABLE u ADD b int NOT NULL, ALTER a TYPE text, DROP a`,
  '-- tenantflow: contract\nALTER TABLE t DROP a;\nDROP TABLE u;',
])('%j passes', async (sql) => {
  expect(await found(sql)).toEqual([]);
});

test('a waiver needs a reason, and covers one rule of one statement', async () => {
  const sql = `-- tenantflow: allow type-change: the table has ten rows
    ALTER TABLE t ALTER a TYPE text, DROP b;
    ALTER TABLE t RENAME a TO b; /* tenantflow: allow rename: nothing reads it yet */
    ALTER TABLE t RENAME b TO c;
    -- tenantflow: allow rename
    ALTER TABLE t RENAME c TO d;`;
  expect(await found(sql)).toEqual(['2 drop-outside-contract', '4 rename', '5 waiver', '6 rename']);
});

test('the command gives line, reason and safe form, and passes our own migrations', async () => {
  const sql = Buffer.from('\ufeffSELECT 1;\r\nCREATE INDEX ON t (a);\r\n', 'utf16le');
  const file = join(await folderOf({ 'a.sql': sql }), 'a.sql');
  expect(await migrate(['lint', file])).toMatchObject({
    exit: 1,
    stdout: expect.stringMatching(/a\.sql:2: .*blocks writes.*\n.*CREATE INDEX CONCURRENTLY/),
  });
  expect(await migrate(['lint', 'migrations'])).toMatchObject({ exit: 0 });
});
