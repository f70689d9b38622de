// A small application with a version 2 profile. Ann is Acme's, Bob is Globex's, and Sam is in both.
import { BSON, ObjectId } from 'mongodb';
import { openDump } from '../../src/archive/open-dump.js';
import * as engine from '../../src/tenant-data/index.js';
import { newDirectory } from '../support/cleanup.js';
import { newDatabase, newWork } from './engine.js';

export const [acme, globex, ann, bob, sam, acmePost, globexPost] = Array.from(
  { length: 7 },
  () => new ObjectId(),
);
export const [ACME, GLOBEX] = [acme.toHexString(), globex.toHexString()];

export const toPost = { path: 'postId', to: ['post'] };
export const toUser = { path: 'userId', to: ['user'] };

export function teamsProfile(collections = {}, entries = {}) {
  return {
    version: 2,
    tenants: { collection: 'org', name: 'name' },
    owner: ['orgId'],
    users: { collection: 'user' },
    collections: { user: { owner: [{ listedBy: 'member', path: 'userId' }] }, ...collections },
    ...entries,
  };
}

export function teamsData() {
  return {
    org: [
      { _id: acme, name: 'Acme' },
      { _id: globex, name: 'Globex' },
    ],
    user: [
      { _id: ann, email: 'ann@example.com' },
      { _id: bob, email: 'bob@example.com' },
      { _id: sam, email: 'sam@example.com' },
    ],
    member: [
      { orgId: acme, userId: ann },
      { orgId: acme, userId: sam },
      { orgId: globex, userId: sam },
      { orgId: globex, userId: bob },
    ],
    post: [
      { _id: acmePost, orgId: acme, is: 'ours' },
      { _id: globexPost, orgId: globex, is: 'theirs' },
    ],
  };
}

/** `data` and `collections` are added to the application's own. */
export function newTeams(data = {}, collections = {}, entries = {}) {
  return newDatabase({ ...teamsData(), ...data }, { profile: teamsProfile(collections, entries) });
}

export function under(place, profile) {
  return { ...place, database: place.database.under(engine.parseProfile(profile)) };
}

/** What the documents of a collection say they are, in their field `is`. */
export async function namesIn(place, collection) {
  return (await place.all(collection)).map(({ is }) => is).sort();
}

export async function namesInArchive(path, collection) {
  const dump = await openDump({ path }, { scratchDir: await newDirectory() });
  const names = [];
  for await (const batch of dump.collections.find(({ name }) => name === collection)?.read() ?? [])
    names.push(...batch.map((document) => BSON.deserialize(document).is));
  return names.sort();
}

export const dryDump = (place, options = {}, code = ACME) =>
  engine.predictDump(place.database, code, options, newWork());

export const verify = (place, options = {}, code = ACME) =>
  engine.verifyTenant(place.database, code, options, newWork());

export const messagesOf = ({ warnings }, code) =>
  warnings.filter((warning) => warning.code === code).map(({ message }) => message);
