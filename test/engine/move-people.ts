// Two applications whose tenants A and B share the user Sam. One keeps memberships in a collection,
// and the other in rows of the user's document.
import { ObjectId } from 'mongodb';
import * as engine from '../../src/tenant-data/index.js';
import { uniqueName } from '../support/databases.js';
import { newDatabase, newWork, warningCodes } from './engine.js';
import { move } from './move.js';

const named = (text: string) => new ObjectId(Buffer.from(text.padEnd(12, '.')));
export const id = new Proxy({} as Record<string, ObjectId>, {
  get: (_, name: string) => named(name),
});
export const [A, B] = [String(id.A), String(id.B)];

const profileWith = (user, more = {}) => ({
  version: 2,
  keyType: 'objectId',
  tenants: { collection: 'org' },
  owner: ['org'],
  users: { collection: 'user' },
  collections: {
    user: { owner: [user] },
    account: { owner: [{ path: 'user', to: 'user' }], signIn: true },
    session: { owner: [{ path: 'user', to: 'user' }] },
    device: { owner: [{ path: 'session', to: 'session' }] },
    lock: {
      owner: [
        { path: 'post', to: 'post' },
        { path: 'user', to: 'user' },
      ],
    },
    ...more,
  },
});

export const KINDS = {
  'a membership collection': {
    profile: profileWith({ listedBy: 'member', path: 'user' }),
    join: (db, user, org, role) =>
      db.collection('member').insertOne({ org: id[org], user: id[user], role }),
    leave: (db, user, org) => db.collection('member').deleteOne({ org: id[org], user: id[user] }),
    rolesOf: async ({ all }, user) => (await all('member', { user: id[user] })).map(roleOf).sort(),
  },
  'rows in the user': {
    profile: profileWith('orgs.org'),
    join: (db, user, org, role) =>
      db
        .collection('user')
        .updateOne({ _id: id[user] }, { $push: { orgs: { org: id[org], role } } }),
    leave: (db, user, org) =>
      db.collection('user').updateOne({ _id: id[user] }, { $pull: { orgs: { org: id[org] } } }),
    rolesOf: async ({ all }, user) =>
      (await all('user', { _id: id[user] })).flatMap(({ orgs }) => orgs.map(roleOf)).sort(),
  },
  "a list in the tenant's record": {
    profile: profileWith({ listedBy: 'org', path: 'members.id' }),
    join: (db, user, org, role) =>
      db
        .collection('org')
        .updateOne({ _id: id[org] }, { $push: { members: { id: String(id[user]), role } } }),
    leave: (db, user, org) =>
      db
        .collection('org')
        .updateOne({ _id: id[org] }, { $pull: { members: { id: String(id[user]) } } }),
    rolesOf: async ({ all }, user) =>
      (await all('org'))
        .flatMap(({ _id, members = [] }) =>
          members
            .filter((one) => one.id === String(id[user]))
            .map(({ role }) => roleOf({ org: _id, role })),
        )
        .sort(),
  },
};

const nameOf = (value: ObjectId) => Buffer.from(value.id).toString().replace(/\.+$/, '');
const roleOf = ({ org, role }) => `${nameOf(org)} ${role}`;

export const namesIn = async ({ all }, collection: string) =>
  (await all(collection)).map(({ _id }) => nameOf(_id)).sort();

function person(name: string) {
  return {
    user: { _id: id[name], email: `${name}@test`, seen: 0 },
    account: { _id: id[`${name}Key`], user: id[name], password: 'old' },
    session: { _id: id[`${name}Visit`], user: String(id[name]) },
    device: { _id: id[`${name}Phone`], session: id[`${name}Visit`] },
  };
}

export async function addPerson(db, name: string) {
  for (const [collection, document] of Object.entries(person(name)))
    await db.collection(collection).insertOne(document);
}

/** A region whose one tenant, Z, has the user Zoe. */
export async function newRegion(kind, server = 1) {
  const region = await newDatabase({ org: [{ _id: id.Z }] }, { profile: kind.profile, server });
  await addPerson(region.db, 'zoe');
  await kind.join(region.db, 'zoe', 'Z', 'owner');
  return region;
}

export async function newHome(kind) {
  const home = await newDatabase(
    {
      org: [{ _id: id.A }, { _id: id.B }, { _id: id.C }],
      post: ['A', 'B', 'C'].map((org) => ({ _id: id[`post${org}`], org: id[org] })),
      lock: ['A', 'B'].map((org) => ({
        _id: id[`lock${org}`],
        post: id[`post${org}`],
        user: id.sam,
      })),
    },
    { profile: kind.profile },
  );
  for (const name of ['ann', 'sam', 'cat']) await addPerson(home.db, name);
  await kind.join(home.db, 'ann', 'A', 'owner');
  await kind.join(home.db, 'sam', 'A', 'writer');
  await kind.join(home.db, 'sam', 'B', 'owner');
  await kind.join(home.db, 'cat', 'C', 'owner');
  return home;
}

export function expectVerified(report) {
  expect(warningCodes(report).filter((code) => code.startsWith('checksums'))).toEqual([]);
  expect(report.checksums.target).toBe(report.checksums.source);
  return report;
}

export const moved = async (from, to, code, options = {}) =>
  expectVerified(await move(from, to, { code, ...options }));

export async function purge({ database }, code) {
  const lease = await engine.Lease.acquire(database, code, uniqueName('purge'));
  try {
    return await engine.purgeTenant(lease, newWork());
  } finally {
    await lease.release();
  }
}

export const change = ({ db }, collection, name, fields) =>
  db.collection(collection).updateOne({ _id: id[name] }, { $set: fields });
