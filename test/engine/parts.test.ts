// Slices as a runner with several workers sees them. test/jobs/large.test.ts runs them as jobs.
import { MaxKey, MinKey, ObjectId } from 'mongodb';
import * as engine from '../../src/tenant-data/index.js';
import { uniqueName } from '../support/databases.js';
import { failureOf, importRequest, newDatabase, newStore, newWork } from './engine.js';
import { rawDocuments, runImport, staged, warningCodes } from './engine.js';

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

test('a dump says so if a collection went while its slices ran', async () => {
  const source = await newDatabase({
    row: [...rowsOf('ACM', numbers(90)), ...rowsOf('GLB', [500])],
    note: rowsOf('ACM', [1]),
  });
  const files = await newStore();
  const stage = async (work, how) =>
    engine.stageTenant(await engine.liveSource(source.database, 'ACM', {}, work), files, work, how);
  expect(await stage(inParts(), { offer })).toMatchObject({ round: 0 });
  await source.db.dropCollection('note');
  expect((await stage(inParts())).metadata.snapshot).toMatchObject({
    consistent: false,
    reason: '"note" was dropped or renamed meanwhile',
  });
});
