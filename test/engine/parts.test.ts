// Slices as a runner with several workers sees them. test/jobs/large.load.ts runs them as jobs.
import { MaxKey, MinKey, ObjectId } from 'mongodb';
import * as engine from '../../src/tenant-data/index.js';
import { uniqueName } from '../support/databases.js';
import { countsOf, failureOf, importRequest, newDatabase, newStore, newWork } from './engine.js';
import { rawDocuments, runImport, staged, stateOf, warningCodes } from './engine.js';
import { beginMove } from './move.js';

const inParts = (overrides = {}) => newWork({ partDocuments: 20, ...overrides });
const offer = async (round, slices) => ({ round, slices });
const rowsOf = (tenantId, ids) => ids.map((_id) => ({ _id, tenantId }));
const numbers = (count, from = 0) => Array.from({ length: count }, (_, n) => from + n);

test.each([
  ['of every type', [NaN, null, true, new Date(5), { a: 1 }, 'text', new ObjectId()], true],
  ['at both extremes', [new MinKey(), new MaxKey()], false],
])('a collection with ids %s arrives whole', async (_kind, odd, isCut) => {
  const row = [...rowsOf('ACM', [...odd, ...numbers(90)]), ...rowsOf('GLB', numbers(9, 500))];
  const [source, target] = [await newDatabase({ row }), await newDatabase()];
  const live = await engine.liveSource(source.database, 'ACM', {}, inParts());
  expect((await live.collections[0].cut(inParts())).length > 1).toBe(isCut);

  const request = importRequest({ mode: 'copy', code: 'ACM' });
  await runImport(await staged(source, 'ACM', {}, inParts()), target, request, inParts());
  const bytesIn = async ({ db }) =>
    (await rawDocuments(db, 'row', { tenantId: 'ACM' })).sort(Buffer.compare);
  expect(await bytesIn(target)).toEqual(await bytesIn(source));
  expect(await target.all('row', { tenantId: 'GLB' })).toEqual([]);
});

test('a copy whose slice lost the snapshot says so, also where codes are ObjectIds', async () => {
  const key = new ObjectId();
  const options = { profile: { keyType: 'objectId' } };
  const row = [...rowsOf(key, numbers(90)), ...rowsOf(new ObjectId(), [500])];
  const [source, target] = [await newDatabase({ row }, options), await newDatabase({}, options)];
  const request = importRequest({ mode: 'copy', code: key.toHexString() });
  const live = () => engine.liveSource(source.database, request.code, {}, inParts());
  const lease = await engine.Lease.acquire(target.database, request.code, uniqueName('job'));
  const { round } = await engine.importTenant(await live(), lease, request, inParts(), offer);

  const late = await live();
  const loseSnapshot = () => void (late.snapshot.note = { consistent: false, reason: 'too old' });
  const work = inParts({ pace: async () => loseSnapshot() });
  await engine.importSlice(late, lease, request, { round, index: 1 }, work);
  await engine.importTenant(await live(), lease, request, inParts());
  const report = await engine.compareImport(await live(), lease, request, inParts());
  expect(warningCodes(report)).toContain('no_snapshot');
  expect(await target.all('row')).toHaveLength(90);
});

test.each(['most', 'less'])(
  'a lone worker finds a changed document in the collection with %s of the tenant',
  async (changed) => {
    const withNeighbour = (count) => [...rowsOf('ACM', numbers(count)), ...rowsOf('GLB', [500])];
    const source = await newDatabase({ most: withNeighbour(120), less: withNeighbour(70) });
    const target = await newDatabase({ less: rowsOf('GLB', [600]) });
    const request = importRequest({ mode: 'copy', code: 'ACM' });
    const dump = await staged(source, 'ACM', {}, inParts());
    const lease = await engine.Lease.acquire(target.database, 'ACM', uniqueName('job'));
    await engine.importTenant(dump, lease, request, inParts());
    const compare = () => engine.compareImport(dump, lease, request, inParts());
    expect((await compare()).verification).toEqual({ passed: true, findings: [] });

    await target.db.collection(changed).updateOne({ _id: 65 }, { $set: { spoiled: true } });
    const { report } = await failureOf(compare());
    expect(report.verification.findings).toMatchObject([{ collection: changed, count: 1 }]);
  },
);

test("under a limit, a plan's passes go in small batches and show how far they are", async () => {
  const own = numbers(35).map((number) => ({ tenantId: 'ACM', number }));
  const place = await newDatabase({ row: [...own, { tenantId: 'GLB', number: 1 }] });
  await place.db.collection('row').createIndex({ tenantId: 1, number: 1 }, { unique: true });
  const seen = { plan: new Set(), check: new Set() };
  const work = newWork({
    largestBatch: () => 10,
    progress: ({ phase, documents }) => void seen[phase]?.add(documents),
  });
  await runImport(await staged(place, 'ACM'), place, importRequest(), work);
  expect([...seen.plan]).toEqual([0, 10, 20, 30, 35]);
  expect([...seen.check]).toEqual([0, 10, 20, 30, 35]);
  expect(await place.all('row', { tenantId: 'NEW' })).toHaveLength(35);
});

test('a dump is of one moment although a collection went while its slices ran', async () => {
  const source = await newDatabase({
    row: [...rowsOf('ACM', numbers(90)), ...rowsOf('GLB', [500])],
    note: rowsOf('ACM', [1]),
  });
  const files = await newStore();
  const stage = async (how) => {
    const live = await engine.liveSource(source.database, 'ACM', {}, inParts());
    return engine.stageTenant(live, files, inParts(), how);
  };
  expect(await stage({ offer })).toMatchObject({ round: 0 });
  await source.db.dropCollection('note');
  await source.db.collection('row').deleteOne({ _id: 0 });
  const dump = await stage({});
  expect([dump.metadata.snapshot.consistent, countsOf(dump)]).toEqual([true, { row: 89 }]);
});

describe("a move's first copy", () => {
  const OPTIONS = { strategy: 'live' };
  const ofTenant = ({ db }, name = 'row') =>
    db.collection(name).find({ tenantId: 'ACM' }).sort({ _id: 1 }).toArray();

  async function begin(inTarget = {}, inSource = undefined) {
    const row = [...rowsOf('ACM', numbers(90)), ...rowsOf('GLB', numbers(9, 500))];
    const note = [...rowsOf('ACM', [1]), ...rowsOf('GLB', [2])];
    const source = await newDatabase(inSource ?? { row, note });
    const target = await newDatabase(inTarget, { server: 1 });
    const moving = await beginMove(source, target);
    const runSlice = async (slice, work = inParts()) =>
      engine.copySliceForMove(await moving.leases(slice), OPTIONS, slice, work);
    const split = async () => {
      const { round, slices } = await engine.copyForMove(
        await moving.leases(),
        OPTIONS,
        inParts(),
        offer,
      );
      return numbers(slices).map((index) => ({ round, index }));
    };
    return { source, target, moving, split, runSlice };
  }

  test('is done by slices at once, and their new collections are undone', async () => {
    const { source, target, moving, split, runSlice } = await begin({ note: rowsOf('ZED', [9]) });
    const before = await stateOf(target.db);
    const slices = await split();
    expect(slices.length).toBeGreaterThan(2);
    await Promise.all(slices.map((slice) => runSlice(slice)));
    expect(await target.all('row')).toHaveLength(90);
    expect(await ofTenant(target)).toEqual(await ofTenant(source));
    await moving.discard();
    expect(await stateOf(target.db)).toEqual(before);
  });

  test('goes on after a slice has died, and reads no finished part again', async () => {
    const { source, target, moving, split, runSlice } = await begin();
    const [first, second] = await split();
    await runSlice(first);
    const dying = inParts({ largestBatch: () => 5, pace: () => Promise.reject(new Error('died')) });
    await failureOf(runSlice(second, dying));
    await source.db.collection('row').updateMany({ tenantId: 'ACM' }, { $set: { later: true } });
    await source.db.collection('row').deleteMany({ _id: { $mod: [3, 0], $lt: 500 } });

    await moving.step('copyForMove', inParts());
    expect(await target.all('row', { later: null, _id: { $mod: [3, 1] } })).not.toEqual([]);
    await moving.steps('rebuildIndexes', 'catchUp');
    await moving.finish();
    expect(await ofTenant(target)).toEqual(await ofTenant(source));
  });

  test('keeps what a slice could not write, until the target takes it', async () => {
    const { source, target, moving, split, runSlice } = await begin({ row: rowsOf('ZED', [900]) });
    const unique = { unique: true, sparse: true };
    await target.db.collection('row').createIndex({ slug: 1 }, unique);
    await target.db.collection('row').updateOne({ _id: 900 }, { $set: { slug: 'taken' } });
    await source.db.collection('row').updateOne({ _id: 40 }, { $set: { slug: 'taken' } });
    for (const slice of await split()) await runSlice(slice);
    await moving.step('copyForMove', inParts());
    expect(await ofTenant(target)).toHaveLength(89);

    await target.db.collection('row').updateOne({ _id: 900 }, { $set: { slug: 'freed' } });
    // No event names the document, and nothing is compared here.
    await moving.step('follow');
    expect(await ofTenant(target)).toEqual(await ofTenant(source));
  });

  test("is undone without the target's own user, by a slice that has not seen it join", async () => {
    const dev = { _id: 0, username: 'dev' };
    const user = [{ ...dev, tenantId: 'ACM' }, ...rowsOf('ACM', numbers(89, 1))];
    const { target, moving, split, runSlice } = await begin(
      { user: [dev, ...rowsOf('ZED', [900])] },
      { user },
    );
    const before = await stateOf(target.db);
    const [first, second] = await split();
    const { holder } = (await moving.leases()).target;
    const pace = async () => {
      await runSlice(first);
      await engine.Lease.resumeToUndo(target.database, 'ACM', holder);
    };
    expect((await failureOf(runSlice(second, inParts({ pace })))).code).toBe('lease_lost');
    await moving.discard();
    expect(await stateOf(target.db)).toEqual(before);
  });

  test("leaves no id of a neighbour in the target's journal, whatever the collation", async () => {
    const { source, moving } = await begin();
    await source.db.createCollection('loose', { collation: { locale: 'en', strength: 2 } });
    await source.db.collection('loose').insertMany([...rowsOf('ACM', [1]), ...rowsOf('acm', [2])]);
    await source.db.dropCollection('row');
    await moving.untilFreeze();
    const sample = await (await moving.leases()).target.journal.get('move/sample');
    expect(sample.filter(([name]) => name === 'loose')).toHaveLength(1);
  });

  test('goes on from the record that release 0.1.1 left half way', async () => {
    const { source, target, moving } = await begin();
    const { journal } = (await moving.leases()).target;
    const { operationTime } = await source.db.command({ ping: 1 });
    const startAt = `${operationTime.t}:${operationTime.i}`;
    const written = { isNew: true, options: 'BQAAAAA=', builtIndexes: [], warnings: [] };
    await journal.set('move/position', { startAt, isCopied: false, deferred: [] });
    await journal.set('move/begun', { version: 1, hadViews: false });
    await journal.set('move/written/note', { ...written, copiedFor: startAt });
    await journal.set('move/written/row', written);
    await target.db.collection('note').insertMany(rowsOf('ACM', [1]));
    await target.db.collection('row').insertMany(rowsOf('ACM', numbers(40)));
    await source.db.collection('row').deleteOne({ _id: 3 });
    await source.db.collection('row').updateOne({ _id: 4 }, { $set: { later: true } });

    await moving.untilFreeze();
    await moving.finish();
    for (const name of ['row', 'note'])
      expect(await target.all(name)).toHaveLength((await ofTenant(source, name)).length);
    expect(await ofTenant(target)).toEqual(await ofTenant(source));
  });
});
