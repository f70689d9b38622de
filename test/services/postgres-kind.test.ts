import { newPostgresDatabase } from '../support/databases.js';
import { codeOf, connect, newRole, stepsOf } from './kinds.js';

let role, urls, from, to;
beforeAll(async () => {
  role = await newRole();
  urls = [await newPostgresDatabase(), await newPostgresDatabase()];
  [from, to] = [await connect(urls[0]), await connect(urls[1])];
});

async function setUp({
  both = '',
  source = '',
  target = '',
  asRole = false,
  tenantCode = 'ACM',
  ...settings
}) {
  const fresh = `SELECT lo_unlink(oid) FROM pg_largeobject_metadata; DROP PUBLICATION IF EXISTS feed;
    DROP SCHEMA public CASCADE; CREATE SCHEMA public; GRANT USAGE ON SCHEMA public TO public`;
  await from(`${fresh}; ${both}; ${source.replaceAll('$role', role.name)}`);
  await to(`${fresh}; ${both}; ${target.replaceAll('$role', role.name)}`);
  const at = (url, end) => ({
    kind: 'postgres',
    tables: ['doc'],
    url: asRole === end ? role.at(url) : url,
    ...settings,
  });
  return stepsOf(at(urls[0], 'source'), at(urls[1], 'target'), { tenantCode });
}

const warningsOf = async (steps) => (await steps.dryRun()).warnings.map(({ code }) => code);

const DOC = 'CREATE TABLE doc (id int PRIMARY KEY, tenant_id text, note text)';
const ROWS = `INSERT INTO doc VALUES (1, 'ACM', 'a'), (2, 'ACM', 'A'), (3, 'NB', 'b')`;
const PARTS = `${DOC} PARTITION BY RANGE (id);
  CREATE TABLE doc_low PARTITION OF doc FOR VALUES FROM (0) TO (100) PARTITION BY RANGE (id);
  CREATE TABLE doc_lowest PARTITION OF doc_low FOR VALUES FROM (0) TO (10)`;
const LOOKUP = `CREATE TABLE plan (name text PRIMARY KEY, tenant_id text); ${DOC}`;
const PLANS = `INSERT INTO plan VALUES ('a', NULL), ('A', 'ACM'), ('b', NULL); ${ROWS}`;
const HEIR = `${DOC}; CREATE TABLE card (digits text) INHERITS (doc)`;
const plain = (target, more = {}) => ({ both: DOC, source: ROWS, target, ...more });
const granted = (rights, more = '') =>
  plain(`GRANT ${rights} ON doc TO $role; ${more}`, { asRole: 'target' });

describe('a dry run and a real run refuse alike', () => {
  test.each([
    [
      'an unlisted child of INHERITS',
      'service_table_inherited',
      { both: HEIR, source: `INSERT INTO card VALUES (1, 'ACM', '', '4242')` },
    ],
    ...[
      ['oid', 'lo_create(0)'],
      ['blob', 'lo_create(0)'],
      ['oid[]', 'ARRAY[lo_create(0)]'],
    ].map(([type, value]) => [
      `a large object in ${type}`,
      'service_large_objects',
      {
        both: `CREATE DOMAIN blob AS oid; ${DOC}; ALTER TABLE doc ADD body ${type}`,
        source: `INSERT INTO doc VALUES (1, 'ACM', '', ${value})`,
      },
    ]),
    [
      'a missing lookup row',
      'service_lookup_missing',
      {
        both: `${LOOKUP}; ALTER TABLE doc ADD FOREIGN KEY (note) REFERENCES plan`,
        source: PLANS,
        target: `INSERT INTO plan VALUES ('a')`,
      },
    ],
    [
      'a missing shared row of a listed table, under a deferred key',
      'service_lookup_missing',
      {
        both: `${LOOKUP}; ALTER TABLE doc ADD FOREIGN KEY (note) REFERENCES plan DEFERRABLE`,
        source: PLANS,
        tables: ['doc', 'plan'],
      },
    ],
    [
      "a key that only a target's partition has",
      'service_lookup_missing',
      {
        both: PARTS,
        source: ROWS,
        target:
          'CREATE TABLE plan (name text PRIMARY KEY); ALTER TABLE doc_lowest ADD FOREIGN KEY (note) REFERENCES plan',
      },
    ],
    ['a role that may only SELECT', 'service_refused', granted('SELECT')],
    ['a role that may not DELETE', 'service_refused', granted('SELECT, INSERT')],
    [
      'a role that may not advance the sequence',
      'service_refused',
      granted('ALL', 'CREATE SEQUENCE s OWNED BY doc.id; GRANT SELECT, USAGE ON s TO $role'),
    ],
    [
      'row-level security',
      'service_refused',
      granted('ALL', 'ALTER TABLE doc ENABLE ROW LEVEL SECURITY'),
    ],
    [
      'a rule on DELETE',
      'service_refused',
      plain('CREATE RULE keep AS ON DELETE TO doc DO INSTEAD NOTHING'),
    ],
    [
      'a published table with no replica identity',
      'service_refused',
      plain('ALTER TABLE doc REPLICA IDENTITY NOTHING; CREATE PUBLICATION feed FOR TABLE doc'),
    ],
    [
      'a partial index on an expression',
      'service_key_taken',
      plain(
        `CREATE UNIQUE INDEX ON doc ((note || '!')) WHERE id < 50; INSERT INTO doc VALUES (9, 'HOST', 'a')`,
      ),
    ],
    [
      "the tenant's own rows under an index of the target",
      'service_key_taken',
      plain('CREATE UNIQUE INDEX ON doc (lower(note))'),
    ],
    [
      'an exclusion constraint',
      'service_key_taken',
      plain(`ALTER TABLE doc ADD EXCLUDE USING gist (int4range(id, id + 1) WITH -|-)`),
    ],
    [
      'a CHECK of the target',
      'service_schema_mismatch',
      plain(`ALTER TABLE doc ADD CHECK (note <> 'A')`),
    ],
    [
      'a NOT NULL of the target',
      'service_schema_mismatch',
      plain('ALTER TABLE doc ALTER note SET NOT NULL', {
        source: `INSERT INTO doc VALUES (1, 'ACM')`,
      }),
    ],
    [
      'a missing partition',
      'service_schema_mismatch',
      { both: PARTS, source: ROWS, target: 'DROP TABLE doc_lowest' },
    ],
    [
      'a missing enum label',
      'service_schema_mismatch',
      {
        both: DOC,
        source: `CREATE TYPE mood AS ENUM ('new'); ${ROWS}; ALTER TABLE doc ADD mood mood DEFAULT 'new'`,
        target: `CREATE TYPE mood AS ENUM ('old'); ALTER TABLE doc ADD mood mood`,
      },
    ],
    [
      'a sequence that would run out',
      'service_sequence_exhausted',
      plain('CREATE SEQUENCE s MAXVALUE 2 OWNED BY doc.id'),
    ],
    [
      'a partition listed beside its table',
      'service_misconfigured',
      { both: PARTS, source: ROWS, tables: ['doc', 'doc_low'] },
    ],
  ])('%s: %s', async (_, code, setting) => {
    const steps = await setUp(setting);
    const before = await to('TABLE doc');
    const runs = [steps.dryRun, () => steps.copy(false), () => steps.copy(true)];
    const codes = [];
    for (const run of runs) codes.push(await codeOf(run()));
    expect(codes).toEqual([code, code, code]);
    expect(await to('TABLE doc')).toEqual(before);
  });
});

test.each([
  ['doc', 'doc_low'],
  ['doc', 'doc_lowest'],
  ['doc_lowest', 'doc'],
])(
  "with %s listed, a neighbour's key to %s stops the move and the purge",
  async (listed, parent) => {
    const steps = await setUp({
      both: PARTS,
      source: `${ROWS}; CREATE TABLE pin (doc int REFERENCES ${parent} ON DELETE CASCADE); INSERT INTO pin VALUES (1), (3)`,
      tables: [listed],
    });
    for (const run of [steps.dryRun, steps.move, steps.purge]) {
      expect(await codeOf(run())).toBe('service_rows_referenced');
    }
    expect(await from('DELETE FROM pin WHERE doc = 1 RETURNING doc')).toEqual([1]);
    await steps.move();
    expect(await steps.purge()).toEqual({ erased: 2, left: 0 });
    expect([await from('TABLE pin'), await to('SELECT id FROM doc')]).toEqual([[3], [1, 2]]);
  },
);

test('rows that point at partitions, lookups and each other move', async () => {
  const steps = await setUp({
    both: `${PARTS}; CREATE TABLE plan (name text PRIMARY KEY); INSERT INTO plan VALUES ('free');
      CREATE TABLE pin (tenant_id text, doc int REFERENCES doc_lowest, plan text REFERENCES plan) PARTITION BY HASH (doc);
      CREATE TABLE pin_all PARTITION OF pin FOR VALUES WITH (MODULUS 1, REMAINDER 0)`,
    source: `${ROWS}; INSERT INTO pin VALUES ('ACM', 1, 'free'), ('ACM', 2, NULL), ('NB', 3, NULL)`,
    target: `ALTER TABLE doc ADD CHECK (id < 3); CREATE UNIQUE INDEX ON doc_lowest (note)`,
    tables: ['pin', 'doc'],
  });
  expect(await warningsOf(steps)).toEqual([]);
  await steps.move();
  expect(await to('TABLE pin')).toEqual(['ACM', 1, 'free', 'ACM', 2, null]);
});

test('a listed child of INHERITS moves whole and once, and an unlisted one is not purged', async () => {
  const setting = {
    both: HEIR,
    source: `${ROWS}; INSERT INTO card VALUES (4, 'ACM', '', '4242'), (5, 'NB', '', '1')`,
  };
  expect(await codeOf((await setUp(setting)).purge())).toBe('service_table_inherited');
  const steps = await setUp({ ...setting, tables: ['doc', 'card'] });
  await steps.move();
  expect(await to('SELECT id FROM doc ORDER BY 1')).toEqual([1, 2, 4]);
  expect(await to('TABLE card')).toEqual([4, 'ACM', '', '4242']);
  expect(await steps.purge()).toEqual({ erased: 3, left: 0 });
  expect(await from('SELECT id FROM doc ORDER BY 1')).toEqual([3, 5]);
});

test('an undo with nothing to remove needs no right to remove it', async () => {
  expect(await codeOf((await setUp(granted('SELECT'))).discard())).toBe('passed');
});

describe('sequences', () => {
  const fed = (type = 'int', by = "nextval('s')") =>
    `CREATE TABLE doc (id ${type} DEFAULT ${by}, tenant_id text)`;
  const FREE = 'CREATE TABLE doc (id int, tenant_id text)';
  test.each([
    ['even numbers stay even', 'START 2 INCREMENT 2', fed(), '(3), (19)', '22'],
    ['a falling one falls', 'START -2 INCREMENT -2', fed(), '(-3), (-19), (7)', '-22'],
    ['one that is ahead stays', 'START 500', fed(), '(19)', '500'],
    ['numbers outside its range do not count', 'MAXVALUE 100', fed(), '(19), (5000)', '20'],
    ['in a text column', '', fed('text'), '(9), (19)', '20'],
    ['inside a text', '', fed('text', "'INV-' || nextval('s')"), "('INV-19')", '41'],
    [
      'behind a domain',
      '',
      `CREATE DOMAIN key AS int DEFAULT nextval('s'); CREATE TABLE doc (id key, tenant_id text)`,
      '(19)',
      '20',
    ],
    [
      'listed with its column',
      'INCREMENT 50',
      FREE,
      '(19), (60)',
      '151',
      [{ name: 's', table: 'doc', column: 'id' }],
    ],
    ['listed by name', '', FREE, '(19)', '41', ['s']],
  ])('%s', async (_, series, table, ids, next, sequences = undefined) => {
    const steps = await setUp({
      source: `CREATE SEQUENCE s; SELECT setval('s', 40); ${table};
        INSERT INTO doc SELECT *, 'ACM' FROM (VALUES ${ids}) ids; INSERT INTO doc VALUES (90, 'NB')`,
      target: `CREATE SEQUENCE s ${series}; ${table}`,
      sequences,
    });
    expect(await warningsOf(steps)).toEqual([]);
    await steps.move();
    await steps.copy(true);
    expect(await to(`SELECT nextval('s')`)).toEqual([next]);
  });

  test('a replacement passes the numbers of deleted rows too', async () => {
    const both = `CREATE TABLE doc (id int GENERATED ALWAYS AS IDENTITY (INCREMENT 2), tenant_id text)`;
    const source = `INSERT INTO doc (tenant_id) VALUES ('ACM'), ('NB'); DELETE FROM doc WHERE id = 3`;
    await (await setUp({ both, source, tenantCode: null })).move();
    expect(await to('INSERT INTO doc DEFAULT VALUES RETURNING id')).toEqual([5]);
  });
});

test.each([
  [
    'service_sequence_unlisted',
    plain('CREATE SEQUENCE hibernate_sequence; CREATE TABLE other (id serial)'),
  ],
  ['service_sequence_unsafe', plain('CREATE SEQUENCE s CACHE 20 OWNED BY doc.id')],
  ['service_large_objects', plain('', { source: `${ROWS}; SELECT lo_create(0)` })],
  [
    'service_not_purgeable',
    plain('', { source: `${ROWS}; GRANT SELECT ON doc TO $role`, asRole: 'source' }),
  ],
  [
    'service_lookup_unchecked',
    granted(
      'ALL',
      `CREATE TABLE plan (name text PRIMARY KEY);
    INSERT INTO plan VALUES ('a'), ('A'); ALTER TABLE doc ADD FOREIGN KEY (note) REFERENCES plan`,
    ),
  ],
  [
    'service_triggers',
    plain(`CREATE FUNCTION pass() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
    CREATE TRIGGER audit AFTER INSERT ON doc FOR EACH ROW EXECUTE FUNCTION pass()`),
  ],
])('%s is a warning, and the move goes on', async (code, setting) => {
  const steps = await setUp(setting);
  expect(await warningsOf(steps)).toEqual([code]);
  await steps.move();
  expect(await to('SELECT id FROM doc')).toEqual([1, 2]);
});

test('unlisted tables with the tenant column are named, with their counts', async () => {
  const steps = await setUp({
    both: PARTS,
    source: `${ROWS}; CREATE TABLE audit AS TABLE doc; CREATE TABLE theirs AS SELECT 'NB' AS tenant_id;
      CREATE TABLE numbered AS SELECT 1 AS tenant_id; CREATE TABLE hidden AS TABLE doc;
      ALTER TABLE hidden ENABLE ROW LEVEL SECURITY; GRANT ALL ON ALL TABLES IN SCHEMA public TO $role`,
    asRole: 'source',
  });
  expect((await steps.dryRun()).warnings).toEqual([
    { code: 'service_table_unlisted', message: expect.stringMatching(/audit .* 2 rows/) },
    { code: 'service_table_unlisted', message: expect.stringMatching(/hidden .* not be counted/) },
  ]);
});

test.each([
  ['sslmode=require', 'sslmode=disable'],
  ['sslmode=verify-full&sslrootcert=no-such-file', 'sslrootcert'],
])('an address with %s is not taken for a server that is away', async (options, remedy) => {
  const settings = { kind: 'postgres', url: `${urls[0]}?${options}`, tables: ['doc'] };
  await expect(stepsOf(settings, settings).dryRun()).rejects.toMatchObject({
    name: 'Failure',
    message: expect.stringContaining(remedy),
  });
});
