import { ControlPlane } from '../support/control-plane.js';
import { startApplication } from './application.js';
import { testEveryJob } from './every-job.js';
import { documentsOf, tracesOf } from './judge.js';
import { MASKING_ENV } from './masking.js';
import { Scene } from './scene.js';

let plane, ask;

beforeAll(async () => {
  [plane, ask] = await Promise.all([
    ControlPlane.start({ env: MASKING_ENV }),
    startApplication('better-auth'),
  ]);
});

describe('every job, with the proposed profile', () => {
  testEveryJob(() => Scene.start(plane, ask));
});

// With no clone beside it, an organization's staff are its own alone, and go where it goes.
describe('users and accounts', () => {
  let scene, home, abroad, shared, acme, globex;

  const accountsIn = async (place) =>
    (await documentsOf(place)).filter(({ collection }) => collection === 'account');

  beforeAll(async () => {
    scene = await Scene.start(plane, ask);
    ({ home } = scene);
    ({ shared } = scene.truth);
    ({ acme, globex } = scene.truth.tenants);
  });

  test("a download has the staff's accounts, but not the shared user's, and no session", async () => {
    const { text } = await scene.dump(acme);
    const accounts = await home.db.collection('account').find().toArray();
    const dumped = accounts.filter(({ password }) => text.includes(password));
    expect(dumped.map(({ accountId }) => accountId)).toEqual(acme.staff.map(({ id }) => id));
    const tokens = await home.db.collection('session').distinct('token');
    expect(tokens).not.toEqual([]);
    expect(tokens.filter((token) => text.includes(token))).toEqual([]);
  });

  test('a delete removes the staff and their accounts, and a restore brings them back', async () => {
    const accounts = await accountsIn(home);
    const deletion = await scene.delete(acme);
    expect(await scene.unreportedTraces(acme, deletion)).toEqual([]);
    await scene.judge(home);
    await scene.restore(acme, deletion);
    expect(await accountsIn(home)).toEqual(accounts);
    await scene.judge(home);
  });

  test('they move with the organization, and its owner signs in after the purge', async () => {
    abroad = await scene.emptyPlace();
    const purge = await scene.purge(acme, await scene.move(acme, abroad));
    expect(await scene.unreportedTraces(acme, purge)).toEqual([]);
    expect(await tracesOf(globex, abroad)).toEqual([]);
    expect(await scene.judge(abroad)).toHaveProperty(['owner@acme.test']);
    await scene.judge(home);
  });

  test('the shared user, who has signed in on both sides, ends with one account', async () => {
    await scene.purge(globex, await scene.move(globex, abroad));
    expect((await scene.judge(abroad))[shared.email].accounts).toEqual(['credential']);
    await scene.judge(home);
    expect(await tracesOf({ word: shared.email, ids: [shared.id] }, home)).toEqual([]);
  });
});
