import { postgresColumn } from '../../src/evolution/index.js';
import { codeOf, connect, newRole } from '../services/kinds.js';
import { newPostgresDatabase } from '../support/databases.js';
import { drive } from './stores.js';

let role, url, run;
beforeAll(async () => {
  role = await newRole();
  url = await newPostgresDatabase();
  run = await connect(url);
});

const COLUMN = { service: 'db', tenantColumn: 'tenant_id', from: 'old', to: 'new', type: 'text' };

test('row-level security is refused at every step, also when it comes after expand', async () => {
  await run(`CREATE TABLE guarded (id int PRIMARY KEY, tenant_id text, old text);
    INSERT INTO guarded VALUES (1, 'ACME', 'only copy'); ALTER TABLE guarded OWNER TO ${role.name};
    ALTER TABLE guarded ENABLE ROW LEVEL SECURITY`);
  const recipe = postgresColumn({ ...COLUMN, table: 'guarded' });
  const change = await drive(recipe, { settings: { url: role.at(url) } });
  await change.expand();
  await run('ALTER TABLE guarded FORCE ROW LEVEL SECURITY');
  for (const step of ['expand', 'pass', 'progress', 'down', 'remaining', 'contract']) {
    expect([step, await codeOf(change[step]())]).toEqual([step, 'row_level_security']);
  }
  await run(`ALTER ROLE ${role.name} BYPASSRLS`);
  await change.up();
  expect(await run('SELECT old, new FROM guarded')).toEqual(['only copy', 'only copy']);
});

test('the index of a partitioned table is built for each partition, also after a break', async () => {
  const long = 'p'.repeat(62);
  await run(`CREATE SCHEMA cold; CREATE TABLE doc (id int PRIMARY KEY, tenant_id text, old text) PARTITION BY RANGE (id);
    CREATE TABLE cold."Doc low" PARTITION OF doc FOR VALUES FROM (0) TO (10) PARTITION BY HASH (id);
    CREATE TABLE ${long}0 PARTITION OF cold."Doc low" FOR VALUES WITH (MODULUS 2, REMAINDER 0);
    CREATE TABLE ${long}1 PARTITION OF cold."Doc low" FOR VALUES WITH (MODULUS 2, REMAINDER 1);
    CREATE TABLE doc_rest PARTITION OF doc DEFAULT;
    INSERT INTO doc SELECT n, 'ACME', n FROM generate_series(1, 20) n;
    ALTER TABLE doc ADD new text; CREATE INDEX new_doc_idx ON ONLY doc (new);
    CREATE INDEX begun ON ONLY cold."Doc low" (new); ALTER INDEX new_doc_idx ATTACH PARTITION cold.begun`);
  const recipe = postgresColumn({ ...COLUMN, table: 'doc', index: ['new'], notNull: true });
  const change = await drive(recipe, { settings: { url } });
  await change.expand();
  await change.expand();
  expect(
    await run(
      `SELECT indisvalid FROM pg_partition_tree('new_doc_idx') JOIN pg_index ON indexrelid = relid`,
    ),
  ).toEqual(Array(5).fill(true));
  await change.up();
  await change.contract();
  expect(await run('SELECT count(*) FROM doc WHERE new = id::text')).toEqual(['20']);
});
