import { setImmediate as nextTurn } from 'node:timers/promises';
import { describeLeft, shareOfRecords } from '../../src/client/migration-standing.js';
import { fraction, withCensus } from '../../src/evolution/census.js';

const quarter = { migrated: 1, remaining: 3 };
const empty = { migrated: 0, remaining: 0 };

test('counts that run together each learn their own records', async () => {
  const count = (census) => withCensus(async () => (await nextTurn(), fraction(census, false)));
  expect(await Promise.all([count(quarter), count(empty)])).toEqual([
    { progress: 0.25, census: quarter },
    { progress: 1, census: empty },
  ]);
});

test.each([
  ['has no counts', () => 0.25],
  ['combines two', () => Math.min(fraction(quarter, false), fraction(empty, false))],
  ['was changed', () => fraction(quarter, false) / 2],
  ['is not of whole records', () => fraction({ migrated: 0.5, remaining: 0.5 }, false)],
])('a share that %s tells nothing of the records', async (_, progress) => {
  expect((await withCensus(async () => progress())).census).toBeNull();
});

test.each([
  ['up', { ...quarter, uncountedTenants: 0 }, '3 of 4 records', 0.25],
  ['down', { ...quarter, uncountedTenants: 0 }, '1 of 4 records', 0.25],
  ['up', { ...quarter, uncountedTenants: 1 }, 'At least 3 records', undefined],
  ['up', { migrated: 9, remaining: 0, uncountedTenants: 1 }, 'Not known', undefined],
])('going %s with %j, what is left is "%s"', (direction, records, left, share) => {
  const migration = { direction, records };
  expect([describeLeft(migration), shareOfRecords(migration)]).toEqual([left, share]);
});
