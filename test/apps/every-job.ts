import { documentsOf, judge, tracesOf, UNKNOWN_USER } from './judge.js';
import { testMasking } from './masking.js';
import type { Scene } from './scene.js';

/** One tenant goes through every job in turn, so each test starts where the last one ended. */
export function testEveryJob(startScene: () => Promise<Scene>) {
  let scene, home, abroad, shared;
  let acme, globex, initech, twin;
  let deletion, firstMove, secondMove;

  beforeAll(async () => {
    scene = await startScene();
    ({ home } = scene);
    ({ shared } = scene.truth);
    ({ acme, globex, initech } = scene.truth.tenants);
  });

  test('before any job, each user sees what was written', async () => {
    expect(Object.keys(await scene.judge(home))).toHaveLength(7);
  });

  // This comes before the clone, which makes all the staff shared users.
  test('a dump works once it is imported, for the users who are not shared', async () => {
    const place = await scene.emptyPlace();
    await scene.import((await scene.dump(acme)).archive, acme, place);
    await scene.judge(place, { without: [shared] });
  });

  test('a clone in place has the same users, and its own content, slug and references', async () => {
    twin = (await scene.clone(acme, home, { reuseExistingUsers: true })).clone;
    await scene.judge(home);
  });

  test('a clone into an empty database works there, and can be written to', async () => {
    const place = await scene.emptyPlace();
    const { clone } = await scene.clone(acme, place);
    await scene.judge(place);
    await scene.grow(place, clone);
    await scene.judge(place);
    expect(await tracesOf(globex, place)).toEqual([]);
    expect(await tracesOf(initech, place)).toEqual([]);
  });

  test('a clone whose users are all mapped to one address has no address or password of theirs', async () => {
    const place = await scene.emptyPlace();
    scene.plane.zitadel.addIdentities(['tester@staging.test']);
    await scene.clone(acme, place, { userRemap: { default: 'tester@staging.test' } });
    const users = await place.db.collection(scene.profile.users.collection).find().toArray();
    expect(users.map(({ email }) => email)).toEqual(['tester@staging.test']);
    for (const { password } of [...acme.staff, shared]) {
      const tester = { email: 'tester@staging.test', password };
      await expect(scene.ask('signIn', place, tester)).rejects.toThrow(UNKNOWN_USER);
    }
    const text = (await documentsOf(place)).map((document) => document.text).join();
    expect(text).not.toMatch(/(owner|writer)@acme\.test|sam@both\.test/);
  });

  testMasking(() => scene);

  test('a dump holds nothing of a neighbour, nor of the clone', async () => {
    const { text } = await scene.dump(acme);
    expect(text).toContain('Only acme may read this.');
    // One old version of a Payload post points to initech's post, so only its key counts here.
    const foreign = ['globex', 'initech', ...globex.ids, initech.key, twin.key];
    expect(text).not.toMatch(new RegExp(foreign.join('|')));
  });

  test('a delete leaves the neighbours and the clone working', async () => {
    deletion = await scene.delete(acme);
    await scene.judge(home);
  });

  test('a restore brings the tenant back', async () => {
    await scene.restore(acme, deletion);
    await scene.judge(home);
  });

  test('a live move takes along what is written meanwhile, and nothing of a neighbour', async () => {
    abroad = await scene.emptyPlace();
    firstMove = await scene.moveInUse(acme, abroad);
    expect(acme.staff).toHaveLength(3);
    expect(await tracesOf(globex, abroad)).toEqual([]);
    await scene.judge(abroad, { without: [shared] });
    await scene.judge(home, { without: [shared] });
  });

  test('the shared user signs in there, and the other tenant follows', async () => {
    await judge(scene.ask, abroad, [shared]);
    secondMove = await scene.moveInUse(globex, abroad);
    expect(globex.staff).toHaveLength(3);
    await scene.judge(abroad);
  });

  test("the purge of both leaves the source's other tenants working", async () => {
    await scene.purge(acme, firstMove);
    const purge = await scene.purge(globex, secondMove);
    await scene.judge(home);
    expect(await scene.unreportedTraces(globex, purge)).toEqual([]);
  });

  test('a move back meets the users that the clone has kept', async () => {
    await scene.move(acme, home, { onSharedConflict: 'source' });
    await scene.judge(home);
  });
}
