// A move back over a retained copy's rows, on the kind alone.
import { Overwritten } from '../../src/tenant-data/index.js';
import { newMongoDatabase, newPostgresDatabase } from '../support/databases.js';
import { connect, stepsOf } from './kinds.js';

const SCHEMA = `
  CREATE TABLE invoice (id int PRIMARY KEY, tenant_id text, total int);
  CREATE TABLE line (id int PRIMARY KEY, tenant_id text, invoice int REFERENCES invoice ON DELETE CASCADE);
  CREATE TABLE visit (tenant_id text, page int);
  INSERT INTO invoice SELECT n, 'ACM', n FROM generate_series(1, 9000) n;
  INSERT INTO line VALUES (1, 'ACM', 1), (2, 'ACM', 2);
  INSERT INTO visit VALUES ('ACM', 1), ('ACM', 1), ('ACM', 2)`;
const tables = ['line', 'invoice', 'visit'];

async function movingBack(changes: string) {
  const [away, home] = await Promise.all([newPostgresDatabase(), newPostgresDatabase()]);
  const [there, here] = await Promise.all([connect(away), connect(home)]);
  await there(`${SCHEMA}; ${changes}`);
  await here(`${SCHEMA}; INSERT INTO invoice VALUES (-1, 'GLB', 0)`);
  const retained = new Overwritten((await newMongoDatabase()).db, 'copy', 'job');
  const [source, target] = [away, home].map((url) => ({ kind: 'postgres', url, tables }));
  const steps = stepsOf(source, target, { retained });
  const rowsIn = (run, code = 'ACM') => {
    const of = (name) =>
      `ARRAY(SELECT t::text FROM ${name} t WHERE tenant_id = '${code}' ORDER BY 1)`;
    return run(`SELECT ${tables.map(of).join()}`);
  };
  const [before, neighbours] = [await rowsIn(here), await rowsIn(here, 'GLB')];
  const [first] = await here('SELECT xmin::text FROM invoice WHERE id = -1');
  await steps.snapshot();
  await steps.move();
  await steps.snapshot();
  expect(await rowsIn(here)).toEqual(await rowsIn(there));
  expect(await rowsIn(here, 'GLB')).toEqual(neighbours);
  const counts = tables.map(
    (name) => `(SELECT count(*)::int FROM ${name} WHERE xmin::text <> '${first}')`,
  );
  const written = await here(`SELECT ${counts.join()}`);
  return { steps, here, written, before, now: () => rowsIn(here) };
}

test.each([
  [`INSERT INTO invoice VALUES (0, 'ACM', 0); INSERT INTO visit VALUES ('ACM', 2)`, [0, 1, 2]],
  // Lines point at invoices, so they go and come with one that has changed.
  [`UPDATE invoice SET total = 0 WHERE id = 1; DELETE FROM visit WHERE page = 2`, [2, 1, 0]],
])(
  'after "%s", only the difference is written, and an undo puts it back',
  async (change, counts) => {
    const { steps, written, before, now } = await movingBack(change);
    expect(written).toEqual(counts);
    expect([await steps.discard(), await steps.discard()]).toEqual([[], []]);
    expect(await now()).toEqual(before);
  },
);

test("an undo whose rows find their key taken removes the move's own, and says so", async () => {
  const { steps, here, now } = await movingBack('DELETE FROM invoice WHERE id = 5');
  await here(`INSERT INTO invoice VALUES (5, 'GLB', 0)`);
  expect(await steps.discard()).toMatchObject([{ code: 'retained_copy_incomplete' }]);
  expect(await now()).toEqual([[], [], []]);
  expect(await here('SELECT id FROM invoice ORDER BY id')).toEqual([-1, 5]);
});
