// Runs a job on a made-up world, and compares every byte of the result with the world's record.
import { BSON } from 'mongodb';
import { openDump } from '../../../src/archive/open-dump.js';
import * as engine from '../../../src/tenant-data/index.js';
import { newDirectory } from '../../support/cleanup.js';
import * as jobs from '../engine.js';
import { textOf } from './ids.js';

const decoded = (bytes) => BSON.deserialize(bytes, { promoteValues: false });
const shown = (bytes) =>
  `${decoded(bytes).label} ${BSON.EJSON.stringify(decoded(bytes), { relaxed: false })} ${Buffer.from(bytes).toString('base64')}`;
const written = (entries, view) => entries.map((entry) => entry.write(view, entry));
const isShared = ({ owners }) => owners.length > 1;

function expectSame(found, expected) {
  expect(found.map(shown).sort()).toEqual(expected.map(shown).sort());
}

/** What a job leaves behind on purpose, its report must count. */
function expectCounted({ accounting }, entries) {
  const counted = accounting.leftBehind.flatMap(({ collection, count }) =>
    Array(count).fill(collection),
  );
  expect(counted.sort()).toEqual(entries.map(({ collection }) => collection).sort());
  expect([accounting.unaccounted, accounting.references]).toEqual([[], []]);
}

async function collectionsIn({ db }) {
  const all = await db.listCollections({}, { nameOnly: true }).toArray();
  return all.map(({ name }) => name).filter((name) => !name.startsWith('_tenantflow_'));
}

async function documentsIn(place) {
  const names = await collectionsIn(place);
  return (await Promise.all(names.map((name) => jobs.rawDocuments(place.db, name)))).flat();
}

/** Collections are emptied and not dropped, since making them takes most of a run's time. */
export async function fill(place, { entries, view }) {
  const names = new Set([...(await collectionsIn(place)), ...entries.map((one) => one.collection)]);
  await Promise.all(
    [...names].map(async (name) => {
      await place.db.collection(name).deleteMany({});
      const own = entries.filter(({ collection }) => collection === name);
      if (own.length > 0) await jobs.insertRaw(place.db, name, written(own, view));
    }),
  );
}

export async function expectUntouched(place, { entries, view }) {
  expectSame(await documentsIn(place), written(entries, view));
}

export async function checkDump({ source }, world, { subject }) {
  const org = world.orgOf(subject);
  const { path, report } = await jobs.dumpTenant(source, org.id);
  const found = [];
  const dump = await openDump({ path }, { scratchDir: await newDirectory() });
  for (const collection of dump.collections)
    for await (const batch of collection.read()) found.push(...batch);
  const own = world.entries.filter(
    (one) => one.owners.includes(subject) && !(one.person && isShared(one)),
  );
  expectSame(found, written(own, { ...world.view, tenantsOf: () => [org] }));
  expectCounted(
    report,
    world.entries.filter((one) => one.owners.includes(subject) && !own.includes(one)),
  );
}

export async function checkClone({ source, empty }, world, { subject, cloneInto }) {
  const { entries, view, newKey } = world;
  const org = world.orgOf(subject);
  const target = cloneInto === 'empty database' ? empty : source;
  const reuses = cloneInto === 'same database, reusing users';
  if (target === empty) await fill(empty, { entries: [], view });
  const request = { sourceCode: org.id, code: newKey, name: 'Clone', reuseExistingUsers: reuses };
  const report = await jobs.clone(source, target, request);
  expect(report.verification.passed).toBe(true);

  const copied = entries.filter((one) => {
    if (!one.owners.includes(subject)) return false;
    if (reuses) return one.collection !== 'user' && !one.person;
    return !(one.person && isShared(one)) || one.collection === 'account';
  });
  const found = await documentsIn(target);
  const before = new Set(written(entries, view).map(shown));
  const added = found.filter((one) => target === empty || !before.has(shown(one))).map(decoded);
  const newIds = new Map();
  for (const entry of copied) {
    const copy = added.find(({ label }) => label === entry.label);
    if (!copy) continue;
    newIds.set(entry, textOf(copy[entry.ids.field], entry.ids.form));
    if (entry.row) newIds.set(entry.row, textOf(copy._id, 'plain'));
    if (target === source) expect(newIds.get(entry)).not.toBe(entry.id);
  }
  newIds.set(org, newKey);
  const copies = written(copied, {
    idOf: (entry) => newIds.get(entry) ?? entry.id,
    tenantsOf: () => [org],
    nameOf: () => 'Clone',
  });
  const gained = (user) =>
    reuses && user.owners.includes(subject) ? [{ ...org, id: newKey }] : [];
  const tenantsOf = (user) => [...view.tenantsOf(user), ...gained(user)];
  const originals = target === source ? written(entries, { ...view, tenantsOf }) : [];
  expectSame(found, [...originals, ...copies]);
  if (target === empty) await expectUntouched(source, world);
  else await fill(source, world);
}

export async function checkDeleteAndRestore({ source }, world, { subject }) {
  const { entries, view } = world;
  const org = world.orgOf(subject);
  const deleted = await jobs.deleteTenant(source, org.id);
  const staying = entries.filter((one) => isShared(one) || one.owners[0] !== subject);
  const tenantsOf = (user) => view.tenantsOf(user).filter((one) => one !== org);
  await expectUntouched(source, { entries: staying, view: { ...view, tenantsOf } });
  const { verification } = await engine.verifyTenant(source.database, org.id, {}, jobs.newWork());
  expect(verification.findings).toEqual([]);

  await jobs.restoreTenant(source, deleted);
  await expectUntouched(source, world);
}

/** The world without the tenants that are gone. A user may have rejoined the others in any order. */
export async function expectSameMembers(place, { entries, view }, gone) {
  const isThere = ({ owners }) => owners.length === 0 || owners.some((one) => !gone.includes(one));
  const tenantsOf = (user) => view.tenantsOf(user).filter(isThere);
  const inOneOrder = (bytes) => {
    const { roles, ...rest } = decoded(bytes);
    const byText = (a, b) => BSON.EJSON.stringify(a).localeCompare(BSON.EJSON.stringify(b));
    for (const list of [rest.orgIds, rest.orgs, rest.groups]) list?.sort(byText);
    return BSON.serialize({ ...rest, roles: Object.entries(roles ?? {}).sort() });
  };
  const expected = written(entries.filter(isThere), { ...view, tenantsOf });
  expectSame((await documentsIn(place)).map(inOneOrder), expected.map(inOneOrder));
}
