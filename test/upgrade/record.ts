// `npm run record:fixtures` writes the fixtures of the version in package.json.
import { cp, mkdir, writeFile } from 'node:fs/promises';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { openApiDocument } from '../../src/api/openapi.js';
import { routes } from '../../src/api/routes/index.js';
import { folderOf } from '../evolution/command.js';
import { patiently } from '../faults/patience.js';
import { Rig } from '../faults/rig.js';
import { KEY } from '../masking/people.js';
import { newDirectory } from '../support/cleanup.js';
import { newInstanceApiStandIn } from '../support/stand-ins.js';
import { eventsOf } from './breaks.js';
import { historiesOf, runScenarios } from './record-histories.js';
import * as installation from './record-installation.js';
import { eraseWithService, makeMaskedDump, releasePolicy } from './record-since-0.2.js';
import { CONTRACTS, FIXTURES, releases, saveDatabase, VERSION } from './releases.js';
import { dumpPostgres } from './sql-dump.js';

const { FOR_EVER_DAYS, DEFINITION_FILES, MIGRATION_FILES } = installation;

async function recordCourses() {
  const rig = await new Rig().start({ TENANTFLOW_HEARTBEAT_TIMEOUT_SECONDS: '60' });
  return historiesOf(rig, await runScenarios(rig));
}

async function recordInstallation(folder: string) {
  // It stands in for a webhook that is down, so deliveries are recorded in mid-course too.
  const webhook = await newInstanceApiStandIn();
  webhook.failNext(200, { times: 2 });
  const rig = await new Rig().start({
    TENANTFLOW_HEARTBEAT_TIMEOUT_SECONDS: '60',
    TENANTFLOW_REGION: 'ap',
    TENANTFLOW_MASKING_KEY: KEY.toString('base64'),
    TENANTFLOW_MIGRATIONS_DIR: await folderOf(DEFINITION_FILES),
    TENANTFLOW_WEBHOOK_URLS: webhook.url,
    TENANTFLOW_WEBHOOK_SECRET: 'a secret for tests',
    TENANTFLOW_ARCHIVE_RETENTION_DAYS: `${FOR_EVER_DAYS}`,
    TENANTFLOW_SAFETY_DUMP_RETENTION_DAYS: `${FOR_EVER_DAYS}`,
  });
  const accounts = await installation.runChanges(rig);
  const policy = await releasePolicy(rig);
  const [masked, erased] = await Promise.all([makeMaskedDump(rig), eraseWithService(rig)]);
  await installation.inspectInstance(rig);
  const [archives, moved, interrupted] = await Promise.all([
    installation.makeArchives(rig),
    installation.leaveRetainedCopy(rig),
    installation.interruptJobs(rig),
  ]);
  await rig.schedule('retention').trigger();
  const swept = `TaskQueue = '${rig.env.TENANTFLOW_TASK_QUEUE}' AND ExecutionStatus = 'Completed'
    AND WorkflowType = 'enforce_retention'`;
  await patiently(async () => (await rig.temporal.workflow.count(swept)).count > 0);
  await rig.worker.kill();

  const scenes = [moved, ...interrupted.map(({ scene }) => scene)];
  const databases = {};
  const instances = scenes.flatMap((scene) => scene.instances);
  for (const { db } of [accounts, archives, masked, erased, ...instances]) {
    databases[db.databaseName] = await saveDatabase(db);
  }
  await cp(rig.env.TENANTFLOW_ARCHIVE_STORE, join(folder, 'archive-store'), { recursive: true });
  await save(folder, 'postgres.sql', await dumpPostgres(rig.pool));
  await save(folder, 'mongodb.json.gz', databases);
  await save(folder, 'facts.json.gz', {
    secretKey: rig.env.TENANTFLOW_SECRET_KEY,
    apiKey: rig.tokens.admin,
    archives: archives.facts,
    maskingKey: rig.env.TENANTFLOW_MASKING_KEY,
    policy,
    masked: masked.facts,
    erased: erased.facts,
    interrupted: Object.fromEntries(interrupted.map(({ name, facts }) => [name, facts])),
  });
  const names = interrupted.map(({ facts }) => [facts.id, 'interrupted in a step']);
  return historiesOf(rig, new Map(names));
}

async function save(folder: string, name: string, content) {
  const text = typeof content === 'string' ? content : JSON.stringify(content);
  const decoded = text.replace(/"([\w+/]{24,}=*)"/g, (all, base64) => all + fromBase64(base64));
  const traces = [`@${hostname()}`, ` on ${hostname()},`, process.cwd(), 'tenantflow-test-'];
  expect({ name, traces: traces.filter((trace) => decoded.includes(trace)) }).toEqual({
    name,
    traces: [],
  });
  await writeFile(join(folder, name), name.endsWith('.gz') ? gzipSync(text, { level: 9 }) : text);
}

const fromBase64 = (text: string) => Buffer.from(text, 'base64').toString('latin1');

test(`records the fixtures of ${VERSION}`, async () => {
  if (releases().some(({ version }) => version === VERSION)) {
    throw new Error(
      `${VERSION} has its fixtures. Raise the version, or remove them if it was never released.`,
    );
  }
  const folder = await newDirectory();
  const recordings = [
    recordCourses(),
    recordInstallation(folder),
    folderOf(MIGRATION_FILES).then(installation.interruptMigrator),
  ];
  const failed = (await Promise.allSettled(recordings)).filter(({ reason }) => reason);
  if (failed.length > 0) throw new Error(failed.map(({ reason }) => reason.stack).join('\n\n'));
  const [jobs, others, migrator] = await Promise.all(recordings);
  const histories = [...jobs, ...others].sort((a, b) => a.type.localeCompare(b.type));
  await save(folder, 'histories.json.gz', histories);
  await save(folder, 'migrator.json.gz', { files: MIGRATION_FILES, database: migrator });

  await cp(folder, join(FIXTURES, VERSION), { recursive: true });

  const [contract, document] = [join(CONTRACTS, VERSION), openApiDocument(routes)];
  await mkdir(contract);
  await save(contract, 'openapi.json', document);
  await save(contract, 'events.json', eventsOf(document));
}, 3_600_000);
