// Expiry is judged by what each TTL really does to the tenant's documents.
import fc from 'fast-check';
import { Long, ObjectId } from 'mongodb';
import * as engine from '../../src/tenant-data/index.js';
import { toBson } from '../../src/tenant-data/mongo/driver-values.js';
import { Expiry } from '../../src/tenant-data/write/expiry.js';
import {
  clone,
  deleteTenant,
  failureOf,
  importRequest,
  newDatabase,
  newWork,
  restoreTenant,
  runImport,
  staged,
  warningCodes,
} from './engine.js';
import { beginMove, move } from './move.js';

const DAY = 86_400;
const daysAgo = (days) => new Date(Date.now() - days * DAY * 1000);
const ttl = (days, partialFilterExpression = undefined, path = 'at') => ({
  name: `ttl_${path}`,
  key: { [path]: 1 },
  expireAfterSeconds: days * DAY,
  ...(partialFilterExpression && { partialFilterExpression }),
});

async function place(server, documents, indexes) {
  const made = await newDatabase({ doc: documents }, { server });
  if (indexes.length > 0) await made.db.command({ createIndexes: 'doc', indexes });
  return made;
}
const invoice = (days = 100) => ({ _id: 'i', tenantId: 'ACM', state: 'paid', at: daysAgo(days) });
const sourceWith = (indexes, one: object = invoice()) =>
  place(0, [one, { tenantId: 'FREE', at: daysAgo(1) }], indexes);
const targetWith = (indexes) => place(1, [{ tenantId: 'ZED' }], indexes);
const outcomeOf = (promise) =>
  promise.then(
    () => 'passes',
    (error) => error.code,
  );

test.each([
  ["the source's is a neighbour's", [ttl(7, { tenantId: 'FREE' })], [ttl(30)], 'shorter_lifetime'],
  ["the source's is for drafts", [ttl(7, { state: 'draft' })], [ttl(30)], 'shorter_lifetime'],
  [
    "the target's is for paid ones",
    [],
    [ttl(30, { state: { $in: ['paid'] } })],
    'shorter_lifetime',
  ],
  ["the target's is a neighbour's", [], [ttl(7, { tenantId: 'ZED' })], 'passes'],
  ["the target's is for drafts", [], [ttl(7, { state: 'draft' })], 'passes'],
  ["the target's is on a field that they lack", [], [ttl(7, undefined, 'seenAt')], 'passes'],
  ["the source's is shorter for paid ones", [ttl(150, { state: 'paid' })], [ttl(200)], 'passes'],
])('where %s, a move and a copy agree', async (_, ofSource, ofTarget, expected) => {
  const [source, target] = await Promise.all([sourceWith(ofSource), targetWith(ofTarget)]);
  const request = importRequest({ mode: 'copy', code: 'ACM' });
  const live = await engine.liveSource(source.database, 'ACM', {}, newWork());
  const options = { strategy: 'frozen' } as const;
  const outcomes = [
    await outcomeOf(
      engine.preflightMove(source.database, target.database, 'ACM', options, newWork()),
    ),
    await outcomeOf(engine.predictImport(live, target.database, request, newWork())),
    await outcomeOf(runImport(live, target, request)),
  ];
  expect(outcomes).toEqual([expected, expected, expected]);
  expect(await target.all('doc', { tenantId: 'ACM' })).toHaveLength(expected === 'passes' ? 1 : 0);
});

test('what would expire sooner, but not at once, stops a move and is a warning for a clone', async () => {
  const [source, target] = [await sourceWith([], invoice(1)), await targetWith([ttl(30)])];
  expect(await outcomeOf(move(source, target))).toBe('shorter_lifetime');
  expect(warningCodes(await clone(source, target))).toContain('shorter_lifetime');
});

test('a restore is refused by a TTL that has been added since the delete', async () => {
  const source = await sourceWith([]);
  const deleted = await deleteTenant(source);
  await source.db.command({ createIndexes: 'doc', indexes: [ttl(30)] });
  expect(await outcomeOf(restoreTenant(source, deleted))).toBe('shorter_lifetime');
});

test('a move stops if a document comes under the TTL later, or the source drops its own', async () => {
  const changes = [
    [
      [],
      { _id: 'i', tenantId: 'ACM' },
      (doc) => doc.updateOne({ _id: 'i' }, { $set: { at: daysAgo(1) } }),
    ],
    [[ttl(30)], invoice(1), (doc) => doc.dropIndex('ttl_at')],
  ] as const;
  for (const [indexes, document, change] of changes) {
    const [source, target] = [await sourceWith(indexes, document), await targetWith([ttl(30)])];
    const moving = await beginMove(source, target);
    await moving.steps('copyForMove', 'rebuildIndexes');
    await change(source.db.collection('doc'));
    expect(await outcomeOf(moving.step('catchUp'))).toBe('shorter_lifetime');
  }
});

test("a neighbour's TTL does not explain a missing document", async () => {
  const target = await targetWith([ttl(7, { tenantId: 'ZED' })]);
  const dump = await staged(await sourceWith([]));
  const lease = await engine.Lease.acquire(target.database, 'NEW', 'job');
  await engine.importTenant(dump, lease, importRequest(), newWork());
  await target.db.collection('doc').deleteOne({ tenantId: 'NEW' });
  const error = await failureOf(engine.compareImport(dump, lease, importRequest(), newWork()));
  expect(error.report.verification.findings).toMatchObject([{ kind: 'missing', count: 1 }]);
});

test("a TTL's partial filter covers the documents that a query by it finds", async () => {
  const scalar = fc.constantFrom(
    ...[null, true, false, 0, 1, 1.5, Long.fromInt(1), 'a', 'A', 'á', 'b', '10', '9'],
    ...[new Date(0), new Date(5), new ObjectId('0'.repeat(24))],
  );
  const inner = fc.record({ b: fc.oneof(scalar, fc.array(scalar)) }, { requiredKeys: [] });
  const value = fc.oneof(scalar, inner, fc.array(fc.oneof(scalar, inner), { maxLength: 3 }));
  const condition = fc.oneof(
    value,
    fc
      .tuple(fc.constantFrom('$eq', '$gt', '$gte', '$lt', '$lte'), scalar)
      .map(([k, v]) => ({ [k]: v })),
    fc.record({ $in: fc.array(scalar, { maxLength: 3 }) }),
    fc.record({ $type: fc.constantFrom('string', 'number', 'array', 'null', 'object', 9) }),
    fc.constant({ $exists: true }),
  );
  const simple = fc.dictionary(fc.constantFrom('a', 'a.b', 'c'), condition, { minKeys: 1 });
  const filter = fc.oneof(simple, fc.record({ $or: fc.tuple(simple, simple) }));
  const collation = fc.constantFrom(
    { locale: 'simple' },
    { locale: 'en', strength: 2 },
    { locale: 'de', strength: 1, numericOrdering: true },
  );
  const documents = fc
    .sample(fc.record({ a: value, c: scalar }, { requiredKeys: [] }), { seed: 1, numRuns: 80 })
    .map((one, _id) => ({ _id, at: new Date(0), ...one }));
  const { db } = await newDatabase({ doc: documents });

  const agrees = fc.asyncProperty(filter, collation, async (partialFilterExpression, collation) => {
    const matched = await db
      .collection('doc')
      .distinct('_id', partialFilterExpression, { collation });
    const ttl = { key: { at: 1 }, expireAfterSeconds: 0, partialFilterExpression, collation };
    const lasting = await Expiry.of(db, toBson({}), [toBson(ttl)]).lasting(documents.map(toBson));
    expect(lasting).toEqual(documents.filter(({ _id }) => !matched.includes(_id)).map(toBson));
  });
  await fc.assert(agrees, { seed: 1, numRuns: 100 });
});
