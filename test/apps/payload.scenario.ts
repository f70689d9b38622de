import { ControlPlane } from '../support/control-plane.js';
import { startApplication } from './application.js';
import { testEveryJob } from './every-job.js';
import { tracesOf } from './judge.js';
import { MASKING_ENV } from './masking.js';
import { Scene } from './scene.js';

const HANDOVER_HISTORY = ['acme handover', 'initech handover'];

let plane, ask;

beforeAll(async () => {
  [plane, ask] = await Promise.all([
    ControlPlane.start({ env: MASKING_ENV }),
    startApplication('payload'),
  ]);
});

describe('every job, with the proposed profile', () => {
  testEveryJob(() => Scene.start(plane, ask));
});

describe('what belongs to a tenant without naming it', () => {
  let scene, home, abroad, shared, acme, globex, initech;

  const usersIn = ({ db }, filter = {}) => db.collection('users').find(filter).toArray();
  const rolesIn = ({ tenants }, { key }) =>
    tenants.filter(({ tenant }) => `${tenant}` === key).map(({ roles }) => roles);

  const warningsOf = async (job) =>
    (await plane.reportOf(job)).warnings.map(({ message }) => message).join('\n');

  /** A preference names its post inside text, so each must be about the same post as before. */
  function expectPreferences(sights, people) {
    for (const { email, preferences } of people) {
      expect({ email, preferences: sights[email].preferences }).toEqual({ email, preferences });
    }
  }

  beforeAll(async () => {
    scene = await Scene.start(plane, ask);
    ({ home } = scene);
    ({ shared } = scene.truth);
    ({ acme, globex, initech } = scene.truth.tenants);
  });

  test("a shared user's preference about a neighbour's post is left out, and counted", async () => {
    const { job, text } = await scene.dump(acme);
    expect(text).toContain('about the acme launch');
    expect(text).not.toContain('about the globex launch');
    expect(text).not.toContain(globex.firstPostId);
    expect(await warningsOf(job)).toMatch(/"payload-preferences", 2 documents stay/);
  });

  test("a clone's preferences and scheduled publish are about its own posts", async () => {
    const place = await scene.emptyPlace();
    await scene.clone(acme, place);
    expectPreferences(await scene.judge(place), acme.staff);
    expect(await ask('runScheduled', place)).toEqual(['acme plans']);
  });

  describe('a clone that reuses users', () => {
    let before, job, clone;

    beforeAll(async () => {
      before = await usersIn(home);
      await scene.clone(acme, home, { reuseExistingUsers: true, dryRun: true });
      expect(await usersIn(home)).toEqual(before);
      ({ job, clone } = await scene.clone(acme, home, { reuseExistingUsers: true }));
    });

    test('gives each user a row for the clone, with the same roles', async () => {
      const after = await usersIn(home);
      expect(after.map((user) => rolesIn(user, clone))).toEqual(
        before.map((user) => rolesIn(user, acme)),
      );
      const isOld = ({ tenant }) => `${tenant}` !== clone.key;
      expect(after.map((user) => ({ ...user, tenants: user.tenants.filter(isOld) }))).toEqual(
        before,
      );
    });

    test("adds no version to a post that is now a neighbour's, and says why", async () => {
      expect(await ask('versionsOf', home, scene.truth.reassignedPostId)).toEqual(HANDOVER_HISTORY);
      expect(await warningsOf(job)).toMatch(/"_posts_versions", 1 .* another tenant's/);
    });

    test('has its own slug and domain, though no index demands it', async () => {
      const { tenants } = (await scene.judge(home))['owner@acme.test'];
      const { handles } = tenants.find(({ key }) => key === clone.key);
      expect(handles.slug).not.toBe(acme.handles.slug);
      expect(handles.domain).not.toBe(acme.handles.domain);
    });

    test('can be deleted, which leaves its source and its users as they were', async () => {
      await scene.delete(clone);
      expectPreferences(await scene.judge(home), [...acme.staff, shared]);
    });
  });

  test('a delete removes the staff and their preferences, and a restore brings them back', async () => {
    const deletion = await scene.delete(acme);
    expect(await tracesOf(acme, home)).toEqual([]);
    expectPreferences(await scene.judge(home), [...globex.staff, ...initech.staff, shared]);
    await scene.restore(acme, deletion);
    expectPreferences(await scene.judge(home), scene.people(home));
    expect(await ask('versionsOf', home, scene.truth.reassignedPostId)).toEqual(HANDOVER_HISTORY);
  });

  test('a scheduled publish moves with its post', async () => {
    abroad = await scene.emptyPlace();
    await ask('start', abroad);
    await scene.purge(acme, await scene.move(acme, abroad));
    expect(await tracesOf(acme, home)).toEqual([]);
    expect(await tracesOf(globex, abroad)).toEqual([]);
    const sights = await scene.judge(abroad, { without: [shared] });
    expectPreferences(sights, acme.staff);
    const { posts } = sights['writer@acme.test'].tenants[0].content;
    expect(posts.find(({ title }) => title === 'acme plans').scheduled).toHaveLength(1);
    // The shared user signs in here, which changes only this side's copy.
    await scene.judge(home);
  });

  test('two tenants that share a user, moved in turn, have one user in both', async () => {
    await scene.purge(globex, await scene.move(globex, abroad));
    const users = await usersIn(abroad, { email: shared.email });
    expect(users.map((user) => [rolesIn(user, acme), rolesIn(user, globex)])).toEqual([
      [[['editor']], [['admin', 'viewer']]],
    ]);
    expectPreferences(await scene.judge(abroad), [...acme.staff, ...globex.staff, shared]);
    expect(await tracesOf(globex, home)).toEqual([]);
    await scene.judge(home);
  });

  test('a user who has signed in on both sides is a conflict, which the request decides', async () => {
    await scene.move(acme, home);
    await scene.judge(home);
    await scene.judge(abroad);
    await expect(scene.move(globex, home)).rejects.toThrow(/"step":"preflight".*sessions/);
    await scene.move(globex, home, { onSharedConflict: 'target' });
    await scene.judge(home);
  });

  test('after all this, each scheduled publish runs once', async () => {
    const published = await ask('runScheduled', home);
    expect(published).toEqual(['acme plans', 'globex plans', 'initech plans']);
  });
});
