// The proposal, unedited, must serve the jobs. They are judged by what each application recorded.
import { BSON } from 'mongodb';
import * as engine from '../../src/tenant-data/index.js';
import { inspectDatabase } from '../../src/tenant-data/inspect/inspect.js';
import { generateCode } from '../../src/tenant-data/ownership/codes.js';
import { rulesOf } from '../../src/tenant-data/profile/profile.js';
import { clone, newDatabase, newWork } from '../engine/engine.js';
import { Application, kinds } from './kinds.js';

const LIMITS = { sampleSize: 1000, maxTimeMS: 30_000 };
const nameOf = (collection, id) => `${collection} ${BSON.EJSON.stringify(id)}`;

async function dumpOf(database, code) {
  const source = await engine.liveSource(database, code, { purpose: 'export' }, newWork());
  await source.account();
  const held = [];
  for (const collection of source.collections) {
    for await (const batch of collection.read())
      held.push(...batch.map((one) => nameOf(collection.name, BSON.deserialize(one)._id)));
  }
  return held.sort();
}

describe.each(Object.entries(kinds))('%s', (_kind, make) => {
  const app = new Application();
  const expected = make(app);
  const truthOf = (code) =>
    app.dumps[code].map(([collection, id]) => nameOf(collection, id)).sort();
  let place, found;
  beforeAll(async () => {
    place = await newDatabase(app.data);
    for (const [name, key] of app.uniqueIndexes)
      await place.db.collection(name).createIndex(key, { unique: true });
    found = await inspectDatabase(place.database, { ...LIMITS, ...app.flags }, newWork());
    place.database = place.database.under(engine.parseProfile(found.proposal));
  });

  test("a dump holds the tenant's documents, as many as were counted", async () => {
    expect(found.proposal).toMatchObject(expected);
    expect(found.warnings.map(({ code }) => code)).toEqual(app.warnings ?? []);
    for (const code of app.codes) expect(await dumpOf(place.database, code)).toEqual(truthOf(code));
    expect(
      Object.fromEntries(found.tenants.map(({ code, documents }) => [code, documents])),
    ).toEqual(Object.fromEntries(app.codes.map((code) => [code, truthOf(code).length])));
  });

  test('a clone in place has as many documents, and takes none from another tenant', async () => {
    const sourceCode = app.codes[0];
    const code = generateCode(place.database.profile, sourceCode);
    // A user who has room for one key only cannot join a second tenant.
    const { keys } = rulesOf(place.database.profile, found.proposal.users.collection);
    const reuseExistingUsers = keys.every(
      ({ path, shape }) => shape !== 'scalar' || path.includes('.'),
    );
    await clone(place, place, { sourceCode, code, reuseExistingUsers });
    const users = found.proposal.users.collection;
    const isUsers = (name) => [users, 'account', 'preferences'].includes(name.split(' ')[0]);
    const [copy, source] = [await dumpOf(place.database, code), truthOf(sourceCode)];
    expect(copy.filter((name) => name.startsWith(`${users} `))).toHaveLength(
      source.filter((name) => name.startsWith(`${users} `)).length,
    );
    const rest = copy.filter((name) => !isUsers(name));
    expect(rest).toHaveLength(source.filter((name) => !isUsers(name)).length);
    for (const other of app.codes) {
      const kept = (await dumpOf(place.database, other)).filter((name) => !isUsers(name));
      expect(kept).toEqual(truthOf(other).filter((name) => !isUsers(name)));
    }
  });
});
