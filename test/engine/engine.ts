// Drives the engine as a job does, and looks at databases with the plain driver.
import { join } from 'node:path';
import { BSON } from 'mongodb';
import { DirectoryStore } from '../../src/archive/directory-store.js';
import { openDump } from '../../src/archive/open-dump.js';
import * as engine from '../../src/tenant-data/index.js';
import { sendWrites } from '../../src/tenant-data/mongo/write-command.js';
import { afterTestFile, newDirectory } from '../support/cleanup.js';
import { newMongoDatabase, uniqueName } from '../support/databases.js';

export function newWork(overrides = {}) {
  const logs = [];
  return {
    signal: new AbortController().signal,
    progress() {},
    log: (_level, message) => logs.push(message),
    retryDelaysMs: [1, 1, 1],
    logs,
    ...overrides,
  };
}

export async function newStore() {
  return new DirectoryStore(await newDirectory());
}

/** A database with `data` in it, on a shared server unless `plain` is given. */
export async function newDatabase(
  data = {},
  { profile = {}, server = 0, knownCodes = [], plain = undefined } = {},
) {
  plain ??= await newMongoDatabase(server);
  await Promise.all(
    Object.entries(data).map(([name, documents]) =>
      plain.db.collection(name).insertMany(documents),
    ),
  );
  // Fail points find the engine's connection by its appName.
  const uri = `${plain.uri}${plain.uri.includes('?') ? '&' : '?'}appName=${plain.name}`;
  const options = { profile: engine.parseProfile(profile), knownCodes };
  const database = await engine.TenantDatabase.connect(uri, options);
  afterTestFile(() => database.close());
  const all = (name, filter = {}) => plain.db.collection(name).find(filter).toArray();
  return { ...plain, database, all };
}

export function insertRaw(db, collection, documents) {
  return sendWrites(db, 'insert', collection, documents);
}

export async function rawDocuments(db, collection, filter = {}) {
  const documents = await db.collection(collection).find(filter, { raw: true }).toArray();
  return documents.map((bytes) => Buffer.from(bytes));
}

/** Every collection's options, indexes and exact documents, without our own bookkeeping. */
export async function stateOf(db) {
  const state = {};
  for (const { name, type, options } of await db.listCollections().toArray()) {
    if (name.startsWith('_tenantflow_')) continue;
    state[name] = { options };
    if (type === 'view' || name.startsWith('system.')) continue;
    const indexes = await db.collection(name).indexes();
    state[name].indexes = indexes.sort((a, b) => a.name.localeCompare(b.name));
    state[name].documents = (await rawDocuments(db, name)).map(readable).sort();
  }
  return state;
}

function readable(bytes) {
  try {
    return `${BSON.EJSON.stringify(BSON.deserialize(bytes))} ${bytes.toString('base64')}`;
  } catch {
    return bytes.toString('base64');
  }
}

export function importRequest(overrides = {}) {
  return { mode: 'import', code: 'NEW', name: 'New Ltd', ...overrides };
}

export async function staged(from, code = 'ACM', choice = {}, work = newWork()) {
  const live = await engine.liveSource(from.database, code, choice, work);
  return engine.stageTenant(live, await newStore(), work);
}

/** A test that brings no `work` of its own disturbs nothing, so its dry run must end the same way. */
export async function runImport(source, to, request, work = undefined) {
  if (work) return importOrUndo(source, to, request, work);
  const foreseen = await engine.predictImport(source, to.database, request, newWork()).then(
    () => undefined,
    (error) => error.code,
  );
  return importOrUndo(source, to, request, newWork()).then(
    (report) => (expect(foreseen).toBeUndefined(), report),
    (error) => {
      if (error.name !== 'Unavailable' && error.code !== 'verification_failed')
        expect(foreseen).toBe(error.code);
      throw error;
    },
  );
}

/** Imports and compares, and undoes after a failure. */
async function importOrUndo(source, to, request, work) {
  const lease = await engine.Lease.acquire(to.database, request.code, uniqueName('job'));
  try {
    await engine.importTenant(source, lease, request, work);
    return await engine.compareImport(source, lease, request, work);
  } catch (error) {
    await engine.undoImport(lease, newWork());
    throw error;
  } finally {
    await lease.release();
  }
}

export async function clone(from, to, { sourceCode = 'ACM', selection = {}, ...overrides } = {}) {
  const request = importRequest(overrides);
  const work = newWork();
  const live = await engine.liveSource(from.database, sourceCode, selection, work);
  await engine.preflightImport(live, to.database, request, work).catch(async (error) => {
    const dryRun = engine.predictImport(live, to.database, request, newWork());
    expect((await failureOf(dryRun)).code).toBe(error.code);
    throw error;
  });
  return runImport(await staged(from, sourceCode, selection), to, request);
}

export async function failureOf(promise) {
  const outcome = await promise.then(
    () => undefined,
    (error) => error,
  );
  if (!outcome) throw new Error('It was expected to fail, and succeeded.');
  return outcome;
}

export const countsOf = (report) =>
  Object.fromEntries(report.collections.map(({ name, documents }) => [name, documents]));

export const warningCodes = (report) => report.warnings.map(({ code }) => code);

export async function deleteOptions(overrides = {}) {
  return { store: await newStore(), scratch: await newStore(), stem: 'safety', ...overrides };
}

/** `meanwhile` runs between the safety dump and the erase. */
export async function deleteTenant(
  from,
  code = 'ACM',
  { meanwhile = async () => {}, ...overrides } = {},
) {
  const options = await deleteOptions(overrides);
  const work = newWork();
  await engine.predictDelete(from.database, code, options, work);
  const lease = await engine.Lease.acquire(from.database, code, uniqueName('job'));
  try {
    await engine.makeSafetyDump(lease, options, work);
    await meanwhile();
    return { report: await engine.eraseTenant(lease, options, work), store: options.store };
  } finally {
    await lease.release();
  }
}

export async function stagedRestore(to, { report, store }) {
  const work = newWork();
  const receipts = [report.safetyDump, ...(report.safetyDump.further ?? [])];
  const dumps = await Promise.all(
    receipts.map(({ name }) => engine.openSafetyDump(store, name, work)),
  );
  return engine.stageSafetyDumps(dumps, { target: to.database }, await newStore(), work);
}

export async function restoreTenant(to, deleted) {
  const request = { mode: 'restore', code: deleted.report.tenantCode, name: '' };
  return runImport(await stagedRestore(to, deleted), to, request);
}

export async function dumpTenant(from, code = 'ACM', options = {}) {
  const store = await newStore();
  const target = { store, name: 'dump.zip', scratch: await newStore(), ...options };
  const report = await engine.dumpTenant(from.database, code, target, newWork());
  return { report, path: join(store.root, 'dump.zip') };
}

export async function importFile(path, to, overrides = {}) {
  const dump = await openDump({ path }, { scratchDir: await newDirectory() });
  const source = await engine.stageDump(
    dump,
    { profile: to.database.profile },
    await newStore(),
    newWork(),
  );
  return runImport(source, to, importRequest(overrides));
}
