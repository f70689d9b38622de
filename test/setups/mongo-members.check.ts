// Replica sets that have lost a member, and index builds that outlive their client.
import { start } from '../commands/run.js';
import { clone, deleteTenant, dumpTenant, newDatabase, stateOf } from '../engine/engine.js';
import { waitUntil } from '../support/wait.js';
import { newReplicaSet } from './mongo-servers.js';

describe('with one of three members down', () => {
  let set;
  let args;
  beforeAll(async () => {
    set = await newReplicaSet([{}, {}]);
    await set.members[2].stop();
    const source = await newDatabase({ doc: [1, 2, 3].map((sku) => ({ tenantId: 'ACM', sku })) });
    await source.db.collection('doc').createIndex({ sku: 1 }, { unique: true });
    await source.db.collection('doc').createIndex({ colour: 1 });
    const { path } = await dumpTenant(source);
    args = ['-z', path, '--tenant-code', 'NEW', '--tenant-name', 'New', '--apply-shared-indexes'];
  });

  const holdBuilds = (mode) =>
    set.admin.command({ configureFailPoint: 'hangAfterInitializingIndexBuild', mode });
  afterEach(() => holdBuilds('off'));
  const buildsIn = async ({ db }) => {
    const listing = db.command({ listIndexes: 'doc', includeBuildUUIDs: true });
    const { cursor } = await listing.catch(() => ({ cursor: { firstBatch: [] } }));
    return cursor.firstBatch.filter(({ buildUUID }) => buildUUID).length;
  };
  const ZED = () => ({ doc: [{ tenantId: 'ZED', sku: 9 }] });

  async function stoppedWhileBuilding(target, signal) {
    await holdBuilds('alwaysOn');
    const { child, ended } = await start('tenant-import', target, args);
    await waitUntil(async () => child.exitCode !== null || (await buildsIn(target)));
    child.kill(signal);
    return ended;
  }

  /** Resolves once the new run says that it waits. */
  async function runAgain(target) {
    const again = await start('tenant-import', target, args);
    let said = '';
    again.child.stderr.on('data', (text) => (said += text));
    await waitUntil(() => said.includes('Waiting for the build') || again.child.exitCode !== null);
    expect(again.child.exitCode).toBeNull();
    return again;
  }

  test('an import builds its indexes', async () => {
    const target = await set.place(ZED());
    expect(await (await start('tenant-import', target, args)).ended).toMatchObject({ exit: 0 });
    expect(await buildsIn(target)).toBe(0);
    expect(await target.db.collection('doc').indexes()).toHaveLength(3);
  });

  test.each([
    ['a shared', ZED()],
    ['a new', { other: [{ tenantId: 'ZED' }] }],
  ])('Ctrl-C stops a build on %s collection, and the import is undone', async (_, data) => {
    const target = await set.place(data);
    const before = await stateOf(target.db);
    const { report } = await stoppedWhileBuilding(target, 'SIGINT');
    expect(report.error.code).toBe('interrupted');
    expect(await stateOf(target.db)).toEqual(before);
  });

  test('an import that was killed during a build waits for it', async () => {
    const target = await set.place(ZED());
    await stoppedWhileBuilding(target, 'SIGKILL');
    const { ended } = await runAgain(target);
    await holdBuilds('off');
    expect(await ended).toMatchObject({ exit: 0 });
    const twin = target.db.collection('doc').insertOne({ sku: 1 });
    await expect(twin).rejects.toMatchObject({ code: 11000 });
  });

  test('and fails if that build does', async () => {
    const target = await set.place(ZED());
    await stoppedWhileBuilding(target, 'SIGKILL');
    const { ended } = await runAgain(target);
    await target.db.collection('doc').insertOne({ tenantId: 'ZED', sku: 1 });
    await holdBuilds('off');
    expect((await ended).report.error.code).toBe('unique_index_failed');
    expect(await target.all('doc', { tenantId: 'ZED' })).toHaveLength(2);
  });
});

test('the slow-query log quotes what a delete erases, as the docs say, and not what a clone inserts', async () => {
  const set = await newReplicaSet([]);
  const place = await set.place({ doc: [{ tenantId: 'ACM', iban: 'DE89' }, { tenantId: 'GLB' }] });
  const isLogged = async () =>
    (await set.admin.command({ getLog: 'global' })).log.join().includes('DE89');
  await set.admin.command({ profile: 0, slowms: -1 });
  await clone(place, place);
  expect(await isLogged()).toBe(false);
  await place.db.command({ profile: 0, filter: { op: { $nin: ['remove', 'update'] } } });
  await deleteTenant(place, 'NEW');
  expect(await isLogged()).toBe(false);
  await place.db.command({ profile: 0, filter: { millis: { $gte: 0 } } });
  await deleteTenant(place);
  expect(await isLogged()).toBe(true);
});

test('with an arbiter and a dead secondary, a job says what it waits for, and gives up', async () => {
  const set = await newReplicaSet([{}, { arbiterOnly: true }]);
  const place = await set.place({ doc: [{ tenantId: 'ACM' }, { tenantId: 'GLB' }] });
  await set.members[1].stop();
  await place.db.collection('doc').insertOne({ tenantId: 'GLB' }, { writeConcern: { w: 1 } });

  const runs = [
    await start('tenant-dump', place, ['--tenant-code', 'ACM']),
    await start('tenant-delete', place, ['--tenant-code', 'ACM', '--yes']),
  ];
  for (const { ended } of runs) {
    expect(await ended).toMatchObject({
      exit: 1,
      stderr: expect.stringMatching(/Waiting for a majority[^]*an arbiter does not count/),
      report: { error: { code: 'database_unavailable' } },
    });
  }
  expect(await place.all('doc')).toHaveLength(3);
});
