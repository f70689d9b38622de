// What a read without a snapshot gets wrong by itself, and the follower must put right.
// test/jobs/one-moment.test.ts lets a real snapshot expire.
import { BSON, ObjectId } from 'mongodb';
import * as engine from '../../src/tenant-data/index.js';
import { newDatabase, newStore, newWork, staged } from './engine.js';
import { ACME, acme, ann, teamsData, teamsProfile, toPost, toUser } from './teams.js';

const profile = teamsProfile({ comment: { owner: [toPost] }, device: { owner: [toUser] } });

async function idsIn({ collections }) {
  const ids = [];
  for (const collection of collections) {
    for await (const batch of collection.read())
      ids.push(...batch.map((bytes) => `${collection.name} ${BSON.deserialize(bytes)._id}`));
  }
  return ids.sort();
}

/** `reads` wraps the first read of some collections, so that a write can land at a chosen point. */
async function expectOneMoment(source, reads) {
  const work = newWork({ largestBatch: () => 3 });
  const live = await engine.liveSource(source.database, ACME, {}, work);
  for (const collection of live.collections) {
    const { name, read } = collection;
    collection.read = (hints) => {
      live.snapshot.note = { consistent: false, reason: 'too old' };
      return reads[name]?.(read(hints)) ?? read(hints);
    };
  }
  const followed = await engine.stageTenant(live, await newStore(), work);
  expect(followed.metadata.snapshot.consistent).toBe(true);
  expect(await idsIn(followed)).toEqual(await idsIn(await staged(source, ACME)));
}

test('a user goes whose membership ended after the users were read, and before the memberships', async () => {
  const source = await newDatabase({ ...teamsData(), device: [{ userId: ann }] }, { profile });
  let usersAreRead;
  const reading = new Promise((resolve) => (usersAreRead = resolve));
  await expectOneMoment(source, {
    async *user(batches) {
      yield* batches;
      await source.db.collection('member').deleteOne({ userId: ann });
      usersAreRead();
    },
    async *member(batches) {
      await reading;
      yield* batches;
    },
  });
});

test.each([
  ['behind the scan', 19, -1],
  ['ahead of the scan', 0, 99],
])('the children of a parent that moves %s in its index come once', async (_where, from, to) => {
  const post = Array.from({ length: 20 }, (_, rank) => ({
    _id: new ObjectId(),
    orgId: acme,
    rank,
  }));
  const comment = post.map(({ _id }) => ({ postId: _id }));
  const data = teamsData();
  const source = await newDatabase(
    { ...data, post: [...data.post, ...post], comment },
    { profile },
  );
  const posts = source.db.collection('post');
  await posts.createIndex({ orgId: 1, rank: 1 });
  await expectOneMoment(source, {
    async *comment(batches) {
      for await (const batch of batches) {
        yield batch;
        await posts.updateOne({ rank: from }, { $set: { rank: to } });
      }
    },
  });
});
