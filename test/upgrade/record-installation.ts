// Makes a small installation with a row in every table, and stops it in the middle of its work.
import { Decimal128, Long } from 'mongodb';
import { backdateExpand, daysAgo } from '../evolution/expand-time.js';
import { newDatabase } from '../engine/engine.js';
import { newShop } from '../engine/shop.js';
import { startMigrate } from '../evolution/command.js';
import { Cell } from '../faults/cell.js';
import { eventually, patiently } from '../faults/patience.js';
import type { Rig } from '../faults/rig.js';
import { Scene } from '../faults/scene.js';
import { saveDatabase } from './releases.js';

/** Nothing that is recorded may expire while its release is still supported. */
export const FOR_EVER_DAYS = 36_500;

export const MIGRATION_FILES = {
  '1.js': `export default {
  version: 1,
  description: 'Was applied',
  migrate: ({ db }) => db.collection('runs').insertOne({ version: 1 }),
};
`,
  '2.js': `export default {
  version: 2,
  description: 'Was interrupted',
  repeatable: true,
  async migrate({ db }) {
    if (process.env.HANG) await new Promise(() => setInterval(() => console.log('hanging'), 100));
    await db.collection('runs').insertOne({ version: 2 });
  },
};
`,
};

export const DEFINITION_FILES = Object.fromEntries(
  ['contracted', 'migrating'].map((id) => [
    `${id}.js`,
    `import { defineChange, mongoField } from 'tenantflow/migrate';

export default defineChange({
  id: '${id}',
  team: 'accounts',
  component: 'directory',
  description: 'Rename a field',
  introduced: '1.0',
  ...mongoField({ collection: 'account', from: 'old_${id}', to: 'new_${id}' }),
});
`,
  ]),
);

const INTERRUPTED = {
  cloneToFinish: { job: 'clone', step: 'import', moment: 'write' },
  cloneToUndo: { job: 'clone', step: 'compare', moment: 'done' },
  deleteToFinish: { job: 'delete', step: 'erase', moment: 'write' },
  moveToUndo: {
    job: 'frozen_move',
    step: 'drain',
    moment: 'done',
    request: { freezeBudgetSeconds: undefined },
  },
};

export async function register(rig: Rig, database, settings = {}) {
  const body = { name: database.name, region: 'eu', mongoUri: database.uri };
  const { id } = await rig.must('POST', '/instances', body);
  await rig.must('PATCH', `/instances/${id}`, { appVersion: '0.9', ...settings });
  const { registered } = await rig.must('POST', `/instances/${id}/discover`);
  return registered.find(({ code }) => code === 'ACM').id;
}

/** One change is taken to its end, and the other is left in its compatibility window. */
export async function runChanges(rig: Rig) {
  const database = await newDatabase({
    customer: [{ code: 'ACM', name: 'Acme' }],
    account: [{ tenantId: 'ACM', old_contracted: 1, old_migrating: 2 }],
  });
  await register(rig, database, { appVersion: '1.0' });
  const until = (id, holds) =>
    patiently(async () => holds(await rig.must('GET', `/changes/${id}`)));
  for (const id of ['contracted', 'migrating']) {
    await rig.must('POST', '/changes', { id });
    await until(id, ({ migration }) => migration.status === 'finished');
  }
  await backdateExpand(rig.pool, 'contracted', 401);
  await rig.must('POST', '/changes/contracted/rollout', { at: daysAgo(400) });
  await rig.must('GET', '/background-migrations/check?to=0');
  await rig.must('POST', '/changes/contracted/confirmation', {});
  await rig.must('POST', '/changes/contracted/rehearsal', { peakMs: 1 });
  await eventually(() => rig.must('POST', '/changes/contracted/contract'));
  await until('contracted', ({ phase }) => phase === 'contracted');
  return database;
}

/** A tenant with one of everything is dumped in each format, and then deleted. */
export async function makeArchives(rig: Rig) {
  const shop = await newShop();
  await shop.db.collection('invoice').insertOne({
    tenantId: 'ACM',
    values: [
      Decimal128.fromString('0.10'),
      Long.fromNumber(7),
      1.5,
      new Date(0),
      /a/i,
      null,
      'é\n',
    ],
  });
  // Text cannot carry this, so even the jsonl archive has a file of BSON.
  await shop.db.collection('savedQuery').insertOne({ tenantId: 'ACM', where: { $date: 'today' } });
  const tenantId = await register(rig, shop);
  const original = await saveDatabase(shop.db);
  const scene = new Scene(rig);
  const jobs = {};
  for (const format of ['jsonl', 'bson']) {
    jobs[format] = (await scene.run('/migrations/tenant-dump', { tenantId, format })).id;
  }
  await rig.must('PUT', `/tenants/${tenantId}/members`, [
    { email: 'ann@acme.test', role: 'owner' },
  ]);
  jobs.delete = (
    await scene.run('/migrations/tenant-delete', { tenantId, purgeExcluded: true })
  ).id;
  await rig.must('POST', `/jobs/${jobs.jsonl}/download-token`, {});
  return { db: shop.db, facts: { database: shop.name, tenantId, jobs, original } };
}

export async function leaveRetainedCopy(rig: Rig) {
  const scene = new Scene(rig);
  await Promise.all([scene.addSource(), scene.addTarget()]);
  const { tenantId, target } = scene;
  await rig.must('PUT', `/tenants/${tenantId}/members`, [
    { email: 'ann@acme.test', role: 'owner' },
  ]);
  const request = { tenantId, targetInstanceId: target.id, freezeBudgetSeconds: 600 };
  await scene.run('/migrations/tenant-residency', { ...request, retainDays: FOR_EVER_DAYS });
  return scene;
}

export async function interruptJobs(rig: Rig) {
  const interrupt = async ([name, place]) => {
    const cell = new Cell(rig, place);
    await cell.park();
    const { code, newCode, before, source, target } = cell.scene;
    const databases = { source: source.db.databaseName, target: target?.db.databaseName };
    const facts = { id: cell.jobId, type: cell.kind.type, code, newCode, before, databases };
    return { name, scene: cell.scene, facts };
  };
  return Promise.all(Object.entries(INTERRUPTED).map(interrupt));
}

export async function interruptMigrator(folder: string) {
  const { db, uri } = await newDatabase();
  const runner = startMigrate(['up', '--mongo-uri', uri, '--dir', folder], { HANG: '1' });
  await patiently(() => runner.output.stdout.includes('hanging'));
  runner.child.kill('SIGKILL');
  await runner.ended;
  const named = 'a host, process 1';
  await db
    .collection('_tenantflow_leases')
    .updateMany({}, { $set: { holder: `migrate on ${named}` } });
  await db.collection('migrationLog').updateMany({}, { $set: { runner: `migrate on ${named}` } });
  return saveDatabase(db);
}

export async function inspectInstance(rig: Rig) {
  const [{ id }] = await rig.must('GET', '/instances');
  const path = `/instances/${id}/inspection`;
  await rig.must('POST', path);
  await patiently(async () => !(await rig.must('GET', path)).running);
}
