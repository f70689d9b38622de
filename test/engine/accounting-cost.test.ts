// What accounting reads, by the server's own record of each command.
import * as engine from '../../src/tenant-data/index.js';
import { newWork } from './engine.js';
import {
  acme,
  ACME,
  acmePost,
  globex,
  GLOBEX,
  globexPost,
  newTeams,
  teamsProfile,
  toPost,
  under,
  verify,
} from './teams.js';

const BODY = 'x'.repeat(100_000);

/** The sums over all the commands that `run` sends. The profiler is this database's own. */
async function costOf({ db }, run) {
  await db.createCollection('system.profile', { capped: true, size: 16 * 1024 * 1024 });
  await db.command({ profile: 2 });
  await run();
  await db.command({ profile: 0 });
  const commands = await db.collection('system.profile').find().toArray();
  await db.collection('system.profile').drop();
  const sum = (field) => commands.reduce((all, one) => all + (one[field] ?? 0), 0);
  return {
    documents: sum('docsExamined'),
    keys: sum('keysExamined'),
    bytes: sum('responseLength'),
  };
}

async function account(place) {
  const live = await engine.liveSource(place.database, ACME, {}, newWork());
  expect((await live.account()).unaccounted).toEqual([]);
}

test('it reads no neighbour’s whole document, which only a deep verify does', async () => {
  const file = { _id: globexPost, metadata: { orgId: globex }, body: BODY };
  const data = {
    note: [
      { orgId: GLOBEX, body: BODY },
      { orgId: globex, body: BODY },
      { orgId: acme, see: globexPost },
      { unowned: true },
    ],
    comment: [{ postId: globexPost, body: BODY }, { postId: acmePost }],
    'fs.files': [file],
    'fs.chunks': [{ files_id: file._id, n: 0, data: BODY }],
    [`log_${GLOBEX}`]: [{ body: BODY }],
  };
  const place = await newTeams(
    data,
    { comment: { owner: [toPost] } },
    { namespaces: ['log_{code}'] },
  );
  for (const name of ['org', 'post', 'user', 'member']) {
    const theirs = { $or: [{ _id: globex }, { orgId: globex }, { email: 'bob@example.com' }] };
    await place.db.collection(name).updateMany(theirs, { $set: { body: BODY } });
  }
  expect((await costOf(place, () => account(place))).bytes).toBeLessThan(BODY.length);
  expect((await costOf(place, () => verify(place))).bytes).toBeLessThan(BODY.length);
  expect((await costOf(place, () => verify(place, { deep: true }))).bytes).toBeGreaterThan(
    8 * BODY.length,
  );
});

test('with indexed keys, its cost does not grow with the neighbours', async () => {
  const shapes = {
    post: ['orgId', (org) => ({ orgId: org })],
    note: ['orgId', (org, at) => ({ orgId: at % 2 ? org : org.toHexString() })],
    file: ['orgIds', (org) => ({ orgIds: [org] })],
    page: ['orgIds', (org) => ({ orgIds: [org.toHexString()] })],
    user: ['orgs.org', (org) => ({ orgs: [{ org, role: 'editor' }] })],
  };
  const rules = Object.entries(shapes).map(([name, [path]]) => [name, { owner: [path] }]);
  const place = under(await newTeams(), teamsProfile(Object.fromEntries(rules)));
  await place.db.collection('user').deleteMany({});
  await place.db.collection('member').createIndex({ orgId: 1 });
  const add = (org, length) =>
    Promise.all(
      Object.entries(shapes).map(([name, [, make]]) =>
        place.db
          .collection(name)
          .insertMany(Array.from({ length }, (_, at) => ({ ...make(org, at), see: globexPost }))),
      ),
    );
  await add(globex, 300);
  await add(acme, 5);
  for (const [name, [path]] of Object.entries(shapes)) {
    await place.db.collection(name).insertOne({ unowned: true });
    await place.db.collection(name).createIndex({ [path]: 1, createdAt: 1 });
  }

  const before = await costOf(place, () => account(place));
  await add(globex, 2700);
  const after = await costOf(place, () => account(place));
  expect(before.documents).toBeGreaterThan(0);
  expect(after.documents).toBeLessThan(before.documents * 1.1);
  expect(after.keys).toBeLessThan(before.keys * 1.1);
});
