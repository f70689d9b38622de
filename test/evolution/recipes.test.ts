import { join } from 'node:path';
import { open } from 'lmdb';
import { Double, Long } from 'mongodb';
import { createClient } from 'redis';
import { startValkey } from '../../src/dev/servers/valkey.js';
import {
  bothFields,
  bothKeys,
  bothPaths,
  bothRedisKeys,
  keyValuePrefix,
  lmdb,
  lmdbKeyValue,
  mongoField,
  postgresColumn,
  redisPrefix,
  s3Prefix,
} from '../../src/evolution/index.js';
import { defaultExportOf } from '../../src/evolution/user-files.js';
import { parseProfile, TenantDatabase } from '../../src/tenant-data/index.js';
import { afterTestFile, newDirectory } from '../support/cleanup.js';
import { newMongoDatabase } from '../support/databases.js';
import { describeWithS3, newS3StandIn, S3_START_TIMEOUT_MS } from '../support/s3.js';
import { waitUntil } from '../support/wait.js';
import { drive, example, newExampleTables, numbers, race } from './stores.js';

const ACME = { code: 'ACME' };

describe('MongoDB', () => {
  async function mongo() {
    const { db, uri } = await newMongoDatabase();
    const database = await TenantDatabase.connect(uri, { profile: parseProfile({}) });
    afterTestFile(() => database.close());
    return { db, place: { settings: {}, database: async () => database } };
  }
  const doubling = { from: 'half', to: 'whole', convert: (half) => half * 2 };

  test('a backfill racing a writer loses no write and revives nothing', async () => {
    const { db, place } = await mongo();
    const items = db.collection('item');
    await items.insertMany(numbers(600).map((n) => ({ _id: n, tenantId: 'ACME', half: n })));
    const both = bothFields(doubling);
    const run = await drive(mongoField({ collection: 'item', ...doubling }), place);
    const expected = await race(600, () => run.up(200), {
      write: (_id, value) => items.updateOne({ _id }, { $set: both.write(value) }),
      remove: (_id) => items.deleteOne({ _id }),
    });
    expect((await items.find().sort({ _id: 1 }).toArray()).map(({ whole }) => whole / 2)).toEqual(
      expected.filter((value) => value !== undefined),
    );
  });

  test('what is written between the read and the update of a batch wins', async () => {
    const { db, place } = await mongo();
    const items = db.collection('item');
    await items.insertMany(numbers(4).map((n) => ({ _id: n, tenantId: 'ACME', half: 1 })));
    const recipe = mongoField({ collection: 'item', ...doubling });
    const scope = await (await drive(recipe, place)).scope();
    const owned = scope.owned('item');
    const read = owned.page.bind(owned);
    owned.page = async (...args) => {
      const page = await read(...args);
      await items.updateOne({ _id: 0 }, { $set: { whole: 'newer' } });
      await items.deleteOne({ _id: 1 });
      await items.updateOne({ _id: 2 }, { $set: { half: 5 } });
      return page;
    };
    await recipe.up({ ...scope, owned: () => owned, size: 10 });
    expect((await items.find().toArray()).map(({ _id, whole }) => [_id, whole])).toEqual([
      [0, 'newer'],
      [2, undefined],
      [3, 2],
    ]);
  });

  test('null is copied, a value that convert does not know remains, and an error names its document', async () => {
    const { db, place } = await mongo();
    const items = db.collection('item');
    await items.insertMany(
      ['open', null, 'disputed'].map((status, _id) => ({ _id, tenantId: 'ACME', status })),
    );
    const convert = (status) => ({ OPEN: 1 })[status.toUpperCase()];
    const run = await drive(
      mongoField({ collection: 'item', from: 'status', to: 'code', convert }),
      place,
    );
    await run.pass();
    expect((await items.find().toArray()).map(({ code }) => code)).toEqual([1, null, undefined]);
    expect(await run.remaining()).toBe(1);
    await items.insertOne({ _id: 'odd', tenantId: 'ACME', status: 5 });
    await expect(run.pass()).rejects.toThrow('at _id odd');
  });

  test('a new value that old code left stale is named, and an equal one of another type is not', async () => {
    const { db, place } = await mongo();
    await db
      .collection('item')
      .insertMany([
        { _id: 'same', half: 1, whole: new Double(2), copy: Long.fromNumber(1) },
        { _id: 'nulls', half: null, whole: null, copy: null },
        { _id: 'new only', whole: 8, copy: 4 },
        { _id: 'old only', half: 4 },
        { _id: 'cleared', half: null, whole: 2, copy: 1 },
        { _id: 'order', half: { a: 1, b: 2 }, copy: { b: 2, a: 1 } },
        ...numbers(1500).map((_id) => ({ _id, half: _id + 1, whole: 0, copy: 0 })),
      ]);
    for (const field of [doubling, { from: 'half', to: 'copy' }]) {
      const run = await drive(mongoField({ collection: 'item', ...field }), place);
      expect(await run.differing()).toEqual({
        count: 1501,
        names: ['cleared', ...numbers(19).map(String)],
      });
    }
  });

  test('what the backfill wrote never differs, whatever convert gives', async () => {
    const { db, place } = await mongo();
    const values = [
      { first: 'a', last: undefined },
      [undefined],
      NaN,
      2 ** 60,
      new Date(0),
      /a/i,
      null,
    ];
    await db.collection('item').insertMany(values.map((_, n) => ({ tenantId: 'ACME', n })));
    const field = { collection: 'item', from: 'n', to: 'value', convert: (n) => values[n] };
    const run = await drive(mongoField(field), place);
    await run.up();
    expect(await run.differing()).toEqual({ count: 0, names: [] });
  });

  test('a collection in which nothing has an owner is not taken for finished', async () => {
    const { db, place } = await mongo();
    await db.collection('item').insertOne({ orgId: 'ACME', half: 1 });
    const run = await drive(mongoField({ collection: 'item', ...doubling }), place);
    await expect(run.progress()).rejects.toMatchObject({ code: 'collection_has_no_tenant' });
  });

  test('keeps types, crosses id types, and spares a neighbour that a collation confuses', async () => {
    const { db, place } = await mongo();
    const collation = { locale: 'en', strength: 1 };
    const accounts = await db.createCollection('account', { collation });
    const names = [new Double(1), Long.fromNumber(2), null, ['a'], /b/];
    await accounts.insertMany([
      ...numbers(5).map((n) => ({ _id: n, tenantId: 'acme', name: 'neighbour' })),
      ...[7, 'x', undefined, new Date(0), { a: 1 }].map((_id, n) => ({
        _id,
        tenantId: 'ACME',
        name: names[n],
      })),
    ]);
    const all = () => accounts.find({}, { promoteValues: false }).sort({ _id: 1 }).toArray();
    const before = await all();
    const run = await drive(await example('account-display-name'), place);
    await run.expand();
    expect(await accounts.indexExists('tenantId_1_displayName_1')).toBe(true);

    await run.pass(2);
    expect([await run.progress(), await run.remaining()]).toEqual([1, 5]);
    const migrated = before.map((one) =>
      one.tenantId === 'ACME' ? { ...one, displayName: one.name } : one,
    );
    expect(await all()).toEqual(migrated);
    await accounts.updateOne({ _id: 7 }, { $unset: { name: '' } });
    await run.down(2);
    expect(await all()).toEqual(before);

    await run.up();
    await run.contract();
    expect(await all()).toEqual(
      migrated.map((one) => (one.tenantId === 'ACME' ? { ...one, name: undefined } : one)),
    );
  });
});

describe('Postgres', () => {
  async function invoices(count) {
    const tables = await newExampleTables();
    await tables.sql.query(
      `INSERT INTO invoice SELECT n, 'ACME', n FROM generate_series(0, ${count - 1}) n
       UNION SELECT -1, 'GLOBEX', 5`,
    );
    const run = await drive(await example('invoice-amount-cents'), { settings: tables });
    return { ...tables, run };
  }

  test('a backfill racing a writer loses no write and revives nothing', async () => {
    const { sql, column, run } = await invoices(600);
    const application = (await defaultExportOf('examples/application.ts'))(sql);
    await run.expand();
    expect(await application.centsOf(2)).toBe('200');
    const expected = await race(600, () => run.up(20), {
      write: (id, value) => application.setAmount(id, `${value}`),
      remove: (id) => sql.query('DELETE FROM invoice WHERE id = $1', [id]),
    });
    const kept = expected.filter((value) => value !== undefined);
    expect(await column('SELECT amount_cents::int / 100 FROM invoice ORDER BY id')).toEqual([
      null,
      ...kept,
    ]);

    await sql.query('UPDATE invoice SET amount_cents = 4200 WHERE id = 0');
    await run.down(100);
    expect(await column('SELECT amount::int FROM invoice ORDER BY id')).toEqual([
      5,
      42,
      ...kept.slice(1),
    ]);
  });

  test('a value is never cut to fit, nor lost by converting to NULL', async () => {
    const tables = await newExampleTables();
    await tables.sql.query(
      `CREATE TABLE note (id int PRIMARY KEY, body text); INSERT INTO note VALUES (1, 'hello world')`,
    );
    const from = { service: 'billing', table: 'note', from: 'body' };
    const driven = async (more) => {
      const run = await drive(postgresColumn({ ...from, ...more }), { settings: tables });
      await run.expand();
      return run;
    };
    await expect((await driven({ to: 'short', type: 'varchar(5)' })).pass()).rejects.toThrow(
      'too long',
    );

    const lookup = { to: 'code', type: 'int', convert: `CASE body WHEN 'open' THEN 1 END` };
    const strict = await driven(lookup);
    await strict.pass();
    expect(await strict.remaining()).toBe(1);
    const lenient = await driven({ ...lookup, mayBecomeNull: true });
    await lenient.contract();
    expect(await lenient.remaining()).toBe(0);
  });

  test.each([
    ['numeric', undefined, '1.0', '1.00', '1.01'],
    ['json', undefined, '{"a":1,"b":2}', '{"b": 2, "a": 1}', '{"a":1}'],
    ['char(5)', undefined, 'ab', 'ab', 'aB'],
    ['int', `CASE old WHEN 'open' THEN 1 END`, 'open', '1', '2'],
  ])('a stale %s is named, and an equal one is not', async (type, convert, old, equal, stale) => {
    const tables = await newExampleTables();
    await tables.sql.query(`CREATE TABLE note (id int PRIMARY KEY, old text, new ${type});
      INSERT INTO note VALUES (-1, '${old}', '${equal}'), (-2, NULL, '${stale}'), (-3, '${old}', NULL);
      INSERT INTO note SELECT n, '${old}', '${stale}' FROM generate_series(0, 29) n`);
    const column = { service: 'billing', table: 'note', from: 'old', to: 'new', type, convert };
    const run = await drive(postgresColumn(column), { settings: tables });
    expect(await run.differing()).toEqual({ count: 30, names: numbers(20).map(String) });
    await run.contract();
    expect(await run.differing()).toEqual({ count: 0, names: [] });
  });

  test('DDL gives way to a long transaction, and an invalid index is rebuilt', async () => {
    const { sql, column, run } = await invoices(10);
    const leftover =
      'CREATE UNIQUE INDEX CONCURRENTLY amount_cents_invoice_idx ON invoice (tenant_id)';
    await expect(sql.query(leftover)).rejects.toMatchObject({ code: '23505' });
    const reader = await sql.connect();
    await reader.query('BEGIN; SELECT FROM invoice');
    const expanding = run.expand();
    const waiting = `SELECT 1 FROM pg_locks WHERE relation = 'invoice'::regclass AND NOT granted`;
    await waitUntil(async () => (await column(waiting)).length > 0, { intervalMs: 2 });
    // Behind an ALTER TABLE that waited without a limit, this would never be answered.
    expect(await column('SELECT count(*)::int FROM invoice')).toEqual([11]);
    await reader.query('COMMIT');
    reader.release();
    await expanding;
    expect(
      await column(`SELECT pg_get_indexdef(indexrelid), indisvalid FROM pg_index
                    WHERE indexrelid = 'amount_cents_invoice_idx'::regclass`),
    ).toEqual([expect.stringContaining('(tenant_id, amount_cents)'), true]);

    await run.up();
    await expect(run.contract()).rejects.toMatchObject({ code: '23514' });
    await sql.query(`INSERT INTO invoice VALUES (99, 'ACME', 1)`);
    expect(await run.remaining()).toBe(2);
  });

  test('the role example moves one tenant, and its reversal only what it moved', async () => {
    const tables = await newExampleTables();
    await tables.sql.query(`INSERT INTO membership (tenant_id, user_id, role) VALUES
      ('ACME', 'a', 'editor'), ('ACME', 'b', 'editor'), ('ACME', 'c', 'contributor'), ('GLOBEX', 'a', 'editor')`);
    const roles = () => tables.column('SELECT role FROM membership ORDER BY id');
    const run = await drive(await example('replace-system-role'), { settings: tables });
    await run.up(1);
    expect(await roles()).toEqual(['contributor', 'contributor', 'contributor', 'editor']);
    await run.down(1);
    expect(await roles()).toEqual(['editor', 'editor', 'contributor', 'editor']);
  });

  test('the ltree example moves a whole subtree, or none of it', async () => {
    const tables = await newExampleTables();
    const add = (tenant, path) =>
      tables.sql.query('INSERT INTO org_unit (tenant_id, path) VALUES ($1, $2)', [
        tenant,
        `company.${path}`,
      ]);
    const before = ['sales.emea', 'sales.emea.uk', 'sales.emea.uk.north', 'sales.emea2'];
    for (const path of before) await add('ACME', path);
    await add('GLOBEX', 'sales.emea');
    await add('ACME', 'regions.emea.uk.north');
    const paths = () => tables.column('SELECT subpath(path, 1) FROM org_unit ORDER BY id LIMIT 5');
    const run = await drive(await example('move-org-unit'), { settings: tables });

    await expect(run.up(1)).rejects.toMatchObject({ code: '23505' });
    expect(await paths()).toEqual([...before, 'sales.emea']);
    await tables.sql.query('DELETE FROM org_unit WHERE id = 6');
    await run.up(2);
    expect(await paths()).toEqual([
      'regions.emea',
      'regions.emea.uk',
      'regions.emea.uk.north',
      'sales.emea2',
      'sales.emea',
    ]);
    await run.down(2);
    expect(await paths()).toEqual([...before, 'sales.emea']);
  });
});

describe('LMDB', () => {
  test('a backfill racing a writer loses no write, and reverses and contracts', async () => {
    const path = join(await newDirectory(), 'preferences');
    const database = open({ path, keyEncoding: 'binary', encoding: 'binary' });
    afterTestFile(() => database.close());
    const kv = lmdbKeyValue(database);
    const name = (n) => `${n}`.padStart(4, '0');
    const entry = (key, value) => ({ key: Buffer.from(key), value: Buffer.from(`${value}`) });
    await kv.write([
      ...numbers(1200).map((n) => entry(`language/ACME/${name(n)}`, n)),
      entry('language/ACME2/0', 'de'),
    ]);
    const under = async (prefix) =>
      (await kv.scan(Buffer.from(prefix), Buffer.from(`${prefix}~`), 5000)).map(
        ({ value }) => `${value}`,
      );
    const both = bothKeys(kv, {
      from: 'language/{code}/',
      to: 'preferences/{code}/',
      tenant: ACME,
      convert: (language) => Buffer.from(`{"language":"${language}"}`),
    });
    expect(`${await both.read('0002')}`).toBe('{"language":"2"}');

    const run = await drive(await example('preferences-json'), { settings: { path } });
    expect(await run.remaining()).toBe(1200);
    const expected = await race(1200, () => run.up(50), {
      write: (n, value) => both.write(name(n), Buffer.from(`${value}`)),
      remove: (n) => both.remove(name(n)),
    });
    const kept = expected.filter((value) => value !== undefined).map(String);
    expect(await under('preferences/')).toEqual(kept.map((value) => `{"language":"${value}"}`));

    const rewrite = async () => {
      for (const n of [3, 600, 900, 1197]) await both.write(name(n), Buffer.from(`${n + 1000}`));
    };
    expect((await Promise.all([run.differing(), rewrite()]))[0]).toEqual({ count: 0, names: [] });
    await kv.write([entry('language/ACME/1199', 'by old code')]);
    expect(await run.differing()).toEqual({ count: 1, names: ['language/ACME/1199'] });

    await kv.write([entry('preferences/ACME/0000', '{"language":"fr"}')]);
    await run.down(300);
    expect([await under('preferences/'), await under('language/')]).toEqual([
      [],
      ['fr', ...kept.slice(1), 'de'],
    ]);
    await run.up(300);
    await run.contract(300);
    expect([(await under('preferences/')).length, await under('language/')]).toEqual([800, ['de']]);

    const old = entry('language/ACME2/0', 'de');
    expect(await kv.putIf(entry('new', 1), entry('language/ACME2/0', 'stale'))).toBe(false);
    expect(await kv.putIf(entry('new', 1), entry('deleted', 'de'))).toBe(false);
    expect([await kv.putIf(entry('new', 2), old), await kv.putIf(entry('new', 3), old)]).toEqual([
      true,
      false,
    ]);
  });

  test.each([
    ['a:', 'a:v2:'],
    ['a:{code}', 'b:{code}'],
    ['a:{code}_', 'b:{code}_'],
    ['a:{code}:', 'b:'],
    ['', 'b:'],
  ])('the prefixes %j and %j are refused', (from, to) => {
    expect(() => keyValuePrefix({ store: lmdb('any'), from, to })).toThrow('cannot be used');
  });
});

describe('Redis', () => {
  let url, client;
  beforeAll(async () => {
    const server = await startValkey({ directory: await newDirectory() });
    afterTestFile(() => server.stop());
    url = server.url;
    client = await createClient({ url }).connect();
    afterTestFile(() => client.destroy());
  });
  beforeEach(() => client.flushAll());
  const prefixes = { from: 'cart:{code}:', to: 'basket:{code}:' };
  const convert = (value) => Buffer.from(`${value}!`);

  test.each([
    ['copying', {}, ''],
    ['converting', { convert }, '!'],
  ])('%s beside a writer loses no write, and keeps lifetimes', async (_, conversion, mark) => {
    await client.mSet([
      ...numbers(900).map((n) => [`cart:ACME:${n}`, `${n}`]),
      ['cart:ACME2:1', 'neighbour'],
    ]);
    await client.expire('cart:ACME:2', 5000);
    const both = bothRedisKeys(client, { ...prefixes, ...conversion, tenant: ACME });
    expect(await both.read('5')).toBe(`5${mark}`);
    const run = await drive(redisPrefix({ service: 'cache', ...prefixes, ...conversion }), {
      settings: { url },
    });
    const expected = await race(900, () => run.up(100), {
      write: (n, value) => both.write(`${n}`, `${value}`, n === 3 ? { lifetimeMs: 700_000 } : {}),
      remove: (n) => both.remove(`${n}`),
    });
    const values = (prefix) => client.mGet(numbers(900).map((n) => `${prefix}:ACME:${n}`));
    const endOf = (key) => client.pExpireTime(key);
    expect(await values('basket')).toEqual(
      expected.map((value) => (value === undefined ? null : value + mark)),
    );
    const end = await endOf('cart:ACME:2');
    expect([await endOf('basket:ACME:2'), await endOf('basket:ACME:5')]).toEqual([end, -1]);
    expect(await client.pTTL('basket:ACME:3')).toBeGreaterThan(1000);

    await client.mSet({ 'cart:ACME:5': 'by old code', 'basket:ACME2:1': 'another' });
    expect(await run.differing()).toEqual({ count: 1, names: ['cart:ACME:5'] });
    await client.set('cart:ACME:5', '5');
    await client.del('basket:ACME2:1');

    await run.down(100);
    expect(await values('cart')).toEqual(expected.map((value) => value?.toString() ?? null));
    expect([await client.dbSize(), await endOf('cart:ACME:2')]).toEqual([601, end]);
  });

  test('the example copies any type, and contract unlinks only its tenant', async () => {
    await client.mSet([
      ...numbers(2500).map((n) => [`cart:ACME:${n}`, 'x']),
      ['cart:ACME2:1', 'neighbour'],
    ]);
    await client.hSet(Buffer.from('cart:ACME:\xff*', 'latin1'), { a: '1' });
    const run = await drive(await example('basket-keys'), { settings: { url } });
    await run.up(1000);
    await run.contract();
    expect(await client.hGet(Buffer.from('basket:ACME:\xff*', 'latin1'), 'a')).toBe('1');
    expect([await client.dbSize(), await client.get('cart:ACME2:1')]).toEqual([2502, 'neighbour']);
    expect(await client.info('commandstats')).not.toContain('cmdstat_keys');
  });

  test('values of every type are compared by content, however they are stored', async () => {
    const items = numbers(200).map((n) => `item ${n}`);
    const add = {
      set: (key, item) => client.sAdd(key, item),
      hash: (key, item) => client.hSet(key, item, 'x'),
      zset: (key, value) => client.zAdd(key, { value, score: 1 }),
      list: (key, item) => client.rPush(key, item),
    };
    for (const [type, put] of Object.entries(add)) {
      const reordered = type === 'list' ? items : items.toReversed();
      await Promise.all([
        ...items.map((item) => put(`a:${type}`, item)),
        ...reordered.map((item) => put(`b:${type}`, item)),
      ]);
    }
    const recipe = redisPrefix({ service: 'cache', from: 'a:', to: 'b:' });
    const run = await drive(recipe, { settings: { url } });
    expect(await run.differing()).toEqual({ count: 0, names: [] });

    for (const [type, put] of Object.entries(add)) await put(`a:${type}`, 'by old code');
    await client.set('a:kind', 'text');
    await client.rPush('b:kind', 'text');
    const { names } = await run.differing();
    expect(names.sort()).toEqual(['a:hash', 'a:kind', 'a:list', 'a:set', 'a:zset']);
  });

  test('a contract that expires never lengthens a lifetime, and a prefix is no pattern', async () => {
    await client.mSet({ 'a*:1': 'x', 'a*:2': 'x', 'ab:1': 'x' });
    await client.expire('a*:2', 500);
    const recipe = redisPrefix({
      service: 'cache',
      from: 'a*:',
      to: 'b:',
      expireAfterSeconds: 5000,
    });
    await (await drive(recipe, { settings: { url } })).contract();
    const left = await Promise.all(['a*:1', 'a*:2', 'ab:1'].map((key) => client.ttl(key)));
    expect(left.map((seconds) => (seconds > 500 ? 'long' : Math.sign(seconds)))).toEqual([
      'long',
      1,
      -1,
    ]);
  });
});

describeWithS3('S3, with moto as its stand-in', () => {
  let s3, Bucket, place;
  beforeAll(async () => {
    const { client, bucket, env } = await newS3StandIn();
    [s3, Bucket] = [client, bucket];
    Object.assign(process.env, env);
    const { AWS_ENDPOINT_URL: endpoint, AWS_REGION: region } = env;
    const credentials = {
      accessKeyId: env.AWS_ACCESS_KEY_ID,
      secretAccessKey: env.AWS_SECRET_ACCESS_KEY,
    };
    place = { settings: { bucket, endpoint, region, ...credentials } };
  }, S3_START_TIMEOUT_MS);
  const put = (Key, Body, more = {}) => s3.putObject({ Bucket, Key, Body, ...more });
  const contentsOf = async (Prefix) => {
    const { Contents = [] } = await s3.listObjectsV2({ Bucket, Prefix });
    const read = async ({ Key }) => [
      Key.slice(Prefix.length),
      await (await s3.getObject({ Bucket, Key })).Body.transformToString(),
    ];
    return Object.fromEntries(await Promise.all(Contents.map(read)));
  };

  test('what the application does in the middle of a copy wins, and a lifecycle rule survives', async () => {
    const [from, to] = ['tenants/ACME/uploads/', 'tenants/ACME/attachments/'];
    const odd = 'a b+c%é?.txt';
    for (const name of [odd, 'deleted', 'rewritten']) await put(from + name, 'old');
    await put(`${from}empty`, Buffer.alloc(0));
    await put('tenants/ACME2/uploads/theirs', 'neighbour');
    const theirs = {
      ID: 'logs',
      Status: 'Enabled',
      Filter: { Prefix: 'logs/' },
      Expiration: { Days: 7 },
    };
    await s3.putBucketLifecycleConfiguration({
      Bucket,
      LifecycleConfiguration: { Rules: [theirs] },
    });

    const both = bothPaths({ s3, bucket: Bucket }, { from, to });
    const run = await drive(await example('attachment-paths'), place);
    const { s3: ofBackfill } = await run.scope();
    const complete = ofBackfill.completeMultipartUpload.bind(ofBackfill);
    ofBackfill.completeMultipartUpload = async (request) => {
      if (request.Key === `${to}deleted`) await both.remove('deleted');
      if (request.Key === `${to}rewritten`) await both.write('rewritten', 'newer');
      return complete(request);
    };
    await run.up(2);
    const expected = { [odd]: 'old', empty: '', rewritten: 'newer' };
    expect(await contentsOf(to)).toEqual(expected);
    expect([await both.read('deleted'), await run.remaining()]).toEqual([undefined, 0]);

    expect(await run.differing()).toEqual({ count: 0, names: [] });
    await put(from + odd, 'OLD');
    await put(`${from}empty`, 'by old code');
    expect(await run.differing()).toEqual({ count: 2, names: [from + odd, `${from}empty`] });
    await put(from + odd, 'old');
    await put(`${from}empty`, Buffer.alloc(0));
    expect(await run.differing()).toEqual({ count: 0, names: [] });

    await run.contract();
    await run.contract();
    expect((await s3.getBucketLifecycleConfiguration({ Bucket })).Rules).toMatchObject([
      theirs,
      { Filter: { Prefix: from }, Expiration: { Days: 30 } },
    ]);

    await put(`${to}empty`, 'written to the new path alone');
    await run.down();
    expect(await contentsOf(from)).toEqual({ ...expected, empty: 'written to the new path alone' });
    expect(await contentsOf('tenants/ACME2/')).toEqual({ 'uploads/theirs': 'neighbour' });
  });

  test.each([
    ['in parts', { partBytes: 5 * 1024 ** 2 }, /-2"$/],
    ['whole', { conditionalCopy: true }, /^"\w+"$/],
  ])(
    'a copy %s keeps content, headers and tags, and contract deletes',
    async (way, options, etag) => {
      const [from, to] = [`${way}/old/`, `${way}/new/`];
      const body = 'abcdefg'.repeat(800_000);
      await put(`${from}big`, body, {
        ContentType: 'text/csv',
        Metadata: { by: 'me' },
        Tagging: 'a=b%20c',
      });
      const run = await drive(s3Prefix({ service: 'files', from, to, ...options }), place);
      await run.up();
      await run.contract();
      const copy = { Bucket, Key: `${to}big` };
      expect(await s3.headObject(copy)).toMatchObject({
        ETag: expect.stringMatching(etag),
        ContentType: 'text/csv',
        Metadata: { by: 'me' },
      });
      expect((await s3.getObjectTagging(copy)).TagSet).toEqual([{ Key: 'a', Value: 'b c' }]);
      const contents = await contentsOf(`${way}/`);
      expect([Object.keys(contents), contents['new/big'] === body]).toEqual([['new/big'], true]);
    },
  );
});
