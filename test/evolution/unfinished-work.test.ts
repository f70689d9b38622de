import { callStep, inTransaction } from '../../src/evolution/migrator/call.js';
import { newMongoDatabase } from '../support/databases.js';
import { folderOf, migrate } from './command.js';

let db, client, name;
beforeAll(async () => {
  ({ db, client, name } = await newMongoDatabase());
  await db.collection('a').insertMany([{ _id: 1 }, { _id: 2 }]);
});

const MERGE = [{ $merge: 'b' }];
const call = (step, more = {}) =>
  callStep(({ client }) => step(client.db(name).collection('a'), client), { client, ...more });

test.each([
  ['returned a cursor', (a) => a.aggregate(MERGE)],
  ['returned a cursor', (a) => [a.find().map((each) => a.deleteOne(each))]],
  ['cursor that never ran', async (a) => void (await a.aggregate(MERGE))],
  ['cursor that never ran', (a) => void a.aggregate().out('b')],
  ['cursor that never ran', (a) => void a.find().map((each) => a.deleteOne(each))],
  ['bulk operation', (a) => void a.initializeOrderedBulkOp().find({}).delete()],
  ['updateMany() was still running', (a) => void a.updateMany({}, { $set: { n: 1 } })],
  [
    'updateOne() was still running',
    (a) => a.find().forEach((each) => void a.updateOne(each, { $set: { n: 2 } })),
  ],
  [
    'next() was still running',
    (a) =>
      void (async () => {
        for await (const each of a.find()) void each;
      })(),
  ],
  ['generator', async function* () {}],
  ['transaction of its own', (_, client) => client.startSession().startTransaction()],
])('a migration fails with "%s"', async (why, step) => {
  await expect(call(step)).rejects.toThrow(why);
});

test('work that has run passes, and so does a read that was not needed', async () => {
  await call(async (a) => {
    a.find();
    a.aggregate([{ $match: {} }]);
    a.initializeUnorderedBulkOp();
    for await (const each of a.aggregate(MERGE)) void each;
    const bulk = a.initializeOrderedBulkOp();
    bulk.find({}).update({ $set: { n: 3 } });
    await bulk.execute();
    return Promise.all([
      a.findOne(),
      a
        .find()
        .map(({ n }) => n)
        .toArray(),
    ]);
  });
  expect(await db.collection('b').countDocuments()).toBe(2);
  expect(await db.collection('a').distinct('n')).toEqual([3]);
});

test.each([true, false])(
  'a caught E11000 fails a transaction once (more calls follow: %s)',
  async (goesOn) => {
    let runs = 0;
    const step = async (a) => {
      runs++;
      await a.insertOne({ _id: 3 });
      await a.insertOne({ _id: 1 }).catch(() => {});
      if (goesOn) await a.insertOne({ _id: 4 });
    };
    const ended = client.withSession((session) =>
      inTransaction(session, (onError) => call(step, { session, onError })),
    );
    await expect(ended).rejects.toThrow('E11000');
    expect([runs, await db.collection('a').countDocuments()]).toEqual([1, 2]);
  },
);

test('a write conflict is still tried again, also if it is caught', async () => {
  let runs = 0;
  const step = async (a) => {
    await a.findOne();
    if (runs++ === 0) await db.collection('a').updateOne({ _id: 1 }, { $set: { n: 10 } });
    await a.updateOne({ _id: 1 }, { $inc: { n: 1 } }).catch(() => {});
  };
  await client.withSession((session) =>
    inTransaction(session, (onError) => call(step, { session, onError })),
  );
  expect([runs, (await db.collection('a').findOne({ _id: 1 })).n]).toEqual([2, 11]);
});

test.each([
  ['returned a cursor', `return db.collection('a').aggregate([{ $merge: 'b' }])`],
  ['did not await failed: E11000', `db.collection('a').insertMany([{ _id: 1 }, { _id: 1 }])`],
])('the command records nothing as applied, and says "%s"', async (why, body) => {
  const { db, uri } = await newMongoDatabase();
  const folder = await folderOf({
    '1.js': `module.exports = { version: 1, migrate({ db }) { ${body} } };`,
  });
  expect(await migrate(['up', '--mongo-uri', uri, '--dir', folder])).toMatchObject({
    exit: 1,
    stderr: expect.stringContaining(why),
  });
  expect(await db.collection('migrationVersion').countDocuments()).toBe(0);
  expect(await db.collection('migrationLog').distinct('status')).toEqual(['failed']);
});
