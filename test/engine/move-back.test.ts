import { isDeepStrictEqual } from 'node:util';
import { jest } from '@jest/globals';
import fc from 'fast-check';
import { Binary, ObjectId } from 'mongodb';
import * as engine from '../../src/tenant-data/index.js';
import { newRelay } from '../support/relay.js';
import { countsOf, failureOf, newDatabase, newWork, stateOf } from './engine.js';
import * as people from './move-people.js';
import { beginMove, move } from './move.js';
import { newShop } from './shop.js';

const { A, change, expectVerified, id, KINDS, moved } = people;
const BACK = { replacesStaleCopy: true };
const OVERWRITTEN = '_tenantflow_overwritten';

const elsewhere = () => newDatabase({ order: [{ tenantId: 'ZED' }] }, { server: 1 });
const ordersOf = ({ db }, tenantId) =>
  db.collection('order').find({ tenantId }).sort({ _id: 1 }).toArray();

/** ACM has moved away from GLB with 400 orders, and has since changed, removed and added one. */
async function movedAndChanged(more = {}) {
  const order = Array.from({ length: 400 }, (_, n) => ({
    _id: n,
    tenantId: 'ACM',
    text: 'x'.repeat(2000),
  }));
  const home = await newDatabase({ order: [...order, { _id: 'g', tenantId: 'GLB' }], ...more });
  const away = await elsewhere();
  await move(home, away);
  const orders = away.db.collection('order');
  await orders.updateOne({ _id: 1 }, { $set: { text: 'changed' } });
  await orders.deleteOne({ _id: 2 });
  await orders.insertOne({ _id: 400, tenantId: 'ACM' });
  return { home, away, retained: await stateOf(home.db) };
}

async function throughRelay(place) {
  const relay = await newRelay(place);
  const { database } = await newDatabase({}, { plain: { ...place, uri: relay.uri } });
  return { ...place, database, relay };
}

/** Work that is stopped, as by a kill, when it has come to a pause so many times. */
function stoppedAfter(pauses: number) {
  const stop = new AbortController();
  const pace = async () => {
    if (pauses-- <= 0) stop.abort(new Error('stopped'));
    stop.signal.throwIfAborted();
  };
  return newWork({ signal: stop.signal, pace });
}

const unlessStopped = (error) => expect(error.message).toBe('stopped');

test.each(['live', 'frozen'])('a %s move back writes only the difference', async (strategy) => {
  const { home, away } = await movedAndChanged();
  const watched = await throughRelay(home);
  expectVerified(await move(away, watched, { ...BACK, strategy }));
  expect(await ordersOf(home, 'ACM')).toEqual(await ordersOf(away, 'ACM'));
  expect(await ordersOf(home, 'GLB')).toEqual([{ _id: 'g', tenantId: 'GLB' }]);
  expect(watched.relay.bytesSent()).toBeLessThan((400 * 2000) / 5);

  expect(await home.all(OVERWRITTEN)).toHaveLength(3);
  const state = await stateOf(home.db);
  await engine.purgeOverwritten(home.database, 'ACM', 'another copy', newWork());
  expect(await home.all(OVERWRITTEN)).toHaveLength(3);
  await engine.purgeOverwritten(home.database, 'ACM', 'ACM', newWork());
  expect(await home.all(OVERWRITTEN)).toEqual([]);
  expect(await stateOf(home.db)).toEqual(state);
});

describe('the undo of a move back', () => {
  test('puts back one of everything, wherever the move or the undo was stopped', async () => {
    const [home, away] = [await newShop(), await elsewhere()];
    const series = { timeseries: { timeField: 'at', metaField: 'meta' } };
    await home.db.createCollection('reading', series);
    await home.db.createCollection('custom_ACM_log', { capped: true, size: 4096 });
    await home.db
      .collection('reading')
      .insertMany(
        ['ACM', 'ACM', 'GLB'].map((tenantId) => ({ at: new Date(), meta: { tenantId } })),
      );
    await home.db.collection('custom_ACM_log').insertMany([{ _id: 2 }, { _id: 1 }]);
    await home.db.collection('custom_ACM_gone').insertOne({ n: 1 });
    await home.db.collection('custom_ACM_gone').createIndex({ n: 1 });
    await move(home, away);

    const there = (name) => away.db.collection(name);
    await there('user').updateMany({ tenantIDs: 'ACM' }, { $set: { password: 'new' } });
    await there('template').deleteMany({});
    await there('invoice').deleteMany({});
    await there('fs.files').deleteMany({});
    await there('order').insertOne({ tenantId: 'ACM' });
    await there('reading').insertOne({ at: new Date(), meta: { tenantId: 'ACM' } });
    await there('custom_ACM_log').insertOne({ _id: 0 });
    await there('custom_ACM_gone').drop();
    await there('custom_ACM_new').insertOne({});
    await there('custom_ACM_parts').dropIndexes();
    await there('custom_ACM_parts').insertOne({ order: home.ids.order });
    await there('custom_ACM_parts').createIndex({ name: 1 });
    const retained = await stateOf(home.db);

    for (const pauses of [3, 14, 30, Infinity]) {
      const moving = await beginMove(away, home, BACK);
      await moving.step('copyForMove', stoppedAfter(pauses)).catch(unlessStopped);
      if (pauses === Infinity) {
        await moving.steps('rebuildIndexes', 'markFrozen', 'drain');
        const { target } = await moving.leases();
        await engine.discardMove(target, stoppedAfter(4)).catch(unlessStopped);
      }
      expect(await moving.discard()).toEqual([]);
      expect(await stateOf(home.db)).toEqual(retained);
    }
    expect(await home.all('custom_ACM_log')).toEqual([{ _id: 2 }, { _id: 1 }]);

    const moving = await beginMove(away, home, BACK);
    await moving.step('copyForMove', stoppedAfter(14)).catch(unlessStopped);
    await moving.untilFreeze();
    expectVerified(await moving.finish());
    const [now, wanted] = [await stateOf(home.db), await stateOf(away.db)];
    for (const name of ['gone', 'new', 'parts', 'log'].map((one) => `custom_ACM_${one}`))
      expect(now[name]).toEqual(wanted[name]);
    expect(await home.all('reading')).toHaveLength(4);
    expect(await home.all('fs.chunks')).toMatchObject([{ files_id: home.ids.otherFile }]);
    expect(await home.all('template')).toMatchObject([{ tenantIDs: ['GLB'] }]);
    expect(await home.all('user', { _id: home.ids.bob })).toMatchObject([
      { password: 'new', tenantIDs: ['GLB', 'ACM'] },
    ]);
  });

  test('puts back the largest document, and a collection that was dropped during the move', async () => {
    const large = { _id: 1, tenantId: 'ACM', data: new Binary(Buffer.alloc(2 ** 24 - 100, 7)) };
    const { home, away } = await movedAndChanged({ custom_ACM_parts: [{ _id: 1 }] });
    await home.db.collection('blob').insertOne(large);
    const retained = await stateOf(home.db);
    const moving = await beginMove(away, home, BACK);
    await moving.untilFreeze();
    await away.db.collection('custom_ACM_parts').drop();
    await moving.step('follow');
    expect([await home.all('blob'), await home.all('custom_ACM_parts')]).toEqual([[], []]);
    await moving.discard();
    // A difference would be too large to print.
    expect(isDeepStrictEqual(await stateOf(home.db), retained)).toBe(true);
  });

  test('leaves what neighbours have done meanwhile, and names what finds no place', async () => {
    const bob = { _id: new ObjectId(), tenantIDs: ['ACM', 'GLB'], seen: 0 };
    const { home, away } = await movedAndChanged({ user: [bob] });
    const moving = await beginMove(away, home, BACK);
    await moving.untilFreeze();
    await home.db.collection('order').insertOne({ _id: 2, tenantId: 'GLB' });
    await home.db.collection('user').updateOne({}, { $set: { seen: 1 } });
    expect(await moving.discard()).toEqual([
      { code: 'retained_copy_incomplete', message: expect.stringContaining('"order", 1 doc') },
    ]);
    expect(await ordersOf(home, 'GLB')).toMatchObject([{ _id: 2 }, { _id: 'g' }]);
    expect(await ordersOf(home, 'ACM')).toHaveLength(399);
    expect(await home.all('user')).toEqual([{ ...bob, tenantIDs: ['GLB', 'ACM'], seen: 1 }]);
  });

  test('puts back what a migration has changed after the drain', async () => {
    const { home, away, retained } = await movedAndChanged();
    const moving = await beginMove(away, home, BACK);
    await moving.untilFreeze();
    await engine.keepWholeCopy((await moving.leases()).target, newWork());
    const orders = home.db.collection('order');
    await orders.updateMany({ tenantId: 'ACM' }, { $rename: { text: 'note' } });
    await orders.insertOne({ tenantId: 'ACM' });
    await moving.discard();
    expect(await stateOf(home.db)).toEqual(retained);
  });

  test('spares a time series that never moved', async () => {
    const [home, away] = [await newDatabase({ order: [{ tenantId: 'ACM' }] }), await elsewhere()];
    await home.db.createCollection('reading', {
      timeseries: { timeField: 'at', metaField: 'meta' },
    });
    await home.db.collection('reading').insertOne({ at: new Date(), meta: { tenantId: 'ACM' } });
    await move(home, away, { exclude: ['reading'] });
    const moving = await beginMove(away, home, BACK);
    await moving.untilFreeze();
    await moving.discard();
    expect(await home.all('reading')).toHaveLength(1);
  });

  test('is done again by a stale attempt whose write lands after it', async () => {
    const { home, away, retained } = await movedAndChanged();
    const watched = await throughRelay(home);
    const moving = await beginMove(away, watched, BACK);
    const held = watched.relay.hold('insert', 'order');
    const stale = failureOf(moving.step('copyForMove'));
    const release = await held;
    await moving.discard();
    release();
    expect((await stale).code).toBe('lease_lost');
    expect(await stateOf(home.db)).toEqual(retained);
  });
});

test("the preflight refuses a collection of the tenant's own that never moved", async () => {
  const home = await newDatabase({ order: [{ tenantId: 'ACM' }], custom_ACM_parts: [{ _id: 1 }] });
  const away = await elsewhere();
  const earlier = engine.parseProfile({ namespacePrefixes: ['other_{code}_'] });
  await move(...[home, away].map((one) => ({ ...one, database: one.database.under(earlier) })));
  expect(await failureOf(beginMove(away, home, BACK))).toMatchObject({
    code: 'tenant_code_in_use',
    message: expect.stringContaining('custom_ACM_parts'),
  });
});

test('a move back that an earlier release began by erasing the copy finishes', async () => {
  const { home, away } = await movedAndChanged();
  const moving = await beginMove(away, home, BACK);
  await engine.purgeTenant((await moving.leases()).target, newWork());
  await engine.copyForMove(await moving.leases(), { strategy: 'live' }, newWork());
  await moving.untilFreeze();
  expectVerified(await moving.finish());
  expect(await ordersOf(home, 'ACM')).toEqual(await ordersOf(away, 'ACM'));
});

describe.each(Object.entries(KINDS))('with %s', (_, kind) => {
  const WRITES = {
    password: (away) => change(away, 'account', 'samKey', { password: 'new' }),
    signIn: (away) => change(away, 'user', 'sam', { seen: 1 }),
    samLeaves: ({ db }) => kind.leave(db, 'sam', 'A'),
    annLeaves: ({ db }) => kind.leave(db, 'ann', 'A'),
    annSignsOut: ({ db }) => db.collection('session').deleteOne({ _id: id.annVisit }),
    postGoes: ({ db }) => db.collection('post').deleteOne({ _id: id.postA }),
    async tomJoins({ db }) {
      await people.addPerson(db, 'tom');
      await kind.join(db, 'tom', 'A', 'reader');
    },
  };
  const writes = fc.shuffledSubarray(Object.keys(WRITES), { minLength: 2 });

  test('a move back is undone whole, and then ends as one into a purged region does', async () => {
    const check = async (names) => {
      const outcomeOf = async (isPurged) => {
        const [home, away] = await Promise.all([people.newHome(kind), people.newRegion(kind)]);
        await moved(home, away, A);
        for (const name of names) await WRITES[name](away);
        if (isPurged) {
          await people.purge(home, A);
        } else {
          const retained = await stateOf(home.db);
          const moving = await beginMove(away, home, { code: A, ...BACK });
          await moving.untilFreeze();
          await moving.discard();
          expect(await stateOf(home.db)).toEqual(retained);
        }
        await moved(away, home, A, isPurged ? {} : BACK);
        const collections = ['user', 'account', 'session', 'device', 'post', 'lock'];
        return Promise.all([
          home.all('account', { _id: id.samKey }),
          ...collections.map((name) => people.namesIn(home, name)),
          ...['ann', 'sam', 'tom', 'cat'].map((name) => kind.rolesOf(home, name)),
        ]);
      };
      const [reusing, afresh] = await Promise.all([outcomeOf(false), outcomeOf(true)]);
      expect(reusing).toEqual(afresh);
      const hasMet = names.includes('password') && !names.includes('samLeaves');
      expect(reusing[0]).toMatchObject([{ password: hasMet ? 'new' : 'old' }]);
    };
    const numRuns = Number(process.env.MOVE_BACK_RUNS ?? 1);
    const examples = [[['password', 'signIn', 'annLeaves', 'tomJoins']]];
    await fc.assert(fc.asyncProperty(writes, check), {
      seed: 15,
      numRuns,
      examples,
      endOnFailure: true,
    });
  });
});

test.each(['source', 'target'])('cannot_catch_up names a slow %s', async (side) => {
  const home = await newDatabase({ order: [{ tenantId: 'ACM' }, { tenantId: 'GLB' }] });
  const moving = await beginMove(home, await elsewhere());
  await moving.steps('copyForMove', 'rebuildIndexes');
  const leases = await moving.leases();

  // Each write to the slow side's journal takes ten seconds by this clock.
  let delay = 0;
  const now = performance.now.bind(performance);
  const clock = jest.spyOn(performance, 'now').mockImplementation(() => now() + delay);
  const { journal } = leases[side];
  const set = journal.set.bind(journal);
  journal.set = (key, value) => ((delay += 10_000), set(key, value));
  const { code, message } = await failureOf(
    engine.follow(leases, { strategy: 'live' }, newWork()).finally(() => clock.mockRestore()),
  );
  expect(code).toBe('cannot_catch_up');
  expect(message).toMatch(new RegExp(`^The ${side} .* waiting for the ${side}.* made 0 changes`));
  expect(message).not.toContain('quieter');
});

test('a replacement takes stored functions along, and its undo takes only those away', async () => {
  const code = engine.WHOLE_DATABASE;
  const functions = [{ _id: 'total', value: 'a + b' }];
  const source = await newDatabase({ order: [{ tenantId: 'ACM' }], 'system.js': functions });
  const clashing = await newDatabase({ 'system.js': [{ _id: 'total', value: 'a' }] });
  expect((await failureOf(beginMove(source, clashing, { code }))).code).toBe('target_not_empty');

  const own = { _id: 'own', value: 'c' };
  const target = await newDatabase({ 'system.js': [own] }, { server: 1 });
  const undone = await beginMove(source, target, { code });
  await undone.untilFreeze();
  await undone.steps('markFrozen', 'drain', 'drain');
  expect(await target.all('system.js')).toHaveLength(2);
  await undone.discard();
  expect(await target.all('system.js')).toEqual([own]);

  const moving = await beginMove(source, target, { code });
  await moving.untilFreeze();
  await source.db.collection('system.js').insertOne({ _id: 'late', value: 'd' });
  expect(countsOf(await moving.finish())).toEqual({ order: 1, 'system.js': 2 });
  expect(await target.all('system.js')).toEqual([own, ...(await source.all('system.js'))]);
});
