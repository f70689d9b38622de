import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { MongoClient } from 'mongodb';
import type { Job } from '../../client/job.js';
import type { Tenant } from '../../client/registry.js';
import type { JobRequest } from '../../client/requests.js';
import { TenantflowClient } from '../../client/rest.js';
import { stepsTable } from '../../terminal/job.js';
import { collectionsTable } from '../../terminal/summary.js';
import { count } from '../../terminal/text.js';
import type { Region } from '../samples/register.js';
import { startStack, type Stack } from '../stack.js';
import { check } from './check.js';
import { changedCollections, documentsIn, fingerprintOf, type Fingerprint } from './fingerprint.js';
import { followWithBar } from './follow.js';
import { cloneMasked } from './mask.js';
import { moveLiveTenant } from './move.js';

const UNPROCESSABLE = 422;
const say = console.log;

interface Scene {
  api: TenantflowClient;
  acme: Tenant;
  eu: Region;
  usInstanceId: string;
}

/** Every claim that it prints is checked first, and a false one fails the command. */
export async function runDemo(signal: AbortSignal): Promise<void> {
  say('Starting Temporal, Postgres, two MongoDB replica sets, the API and a worker.');
  say('Each region has a sample application. Zitadel is a stand-in.');
  const dataDir = await mkdtemp(join(tmpdir(), 'tenantflow-demo-'));
  let stack: Stack | undefined;
  try {
    const quietly = { throwaway: true, logLevel: 'error' } as const;
    stack = await startStack({ dataDir, port: 0, ...quietly, log: say, signal });
    const crash = await Promise.race([play(stack, signal), stack.crashed]);
    if (crash) throw crash;
  } finally {
    await stack?.stop();
    await rm(dataDir, { recursive: true, force: true });
  }
  say('\nEverything has been stopped and removed. For a stack that stays, with the Temporal');
  say('Web UI, run "npm start" or "tenantflow dev".');
}

async function play(stack: Stack, signal: AbortSignal): Promise<void> {
  const api = new TenantflowClient({ url: stack.apiUrl, token: stack.tokens.operator, signal });
  const [acme] = (await api.tenants.list({ code: 'ACME' })).items;
  const eu = stack.regions.find(({ name }) => name === 'eu');
  const us = stack.instances.find(({ region }) => region === 'us');
  check(acme && eu && us, 'the sample tenants are missing');
  const scene = { api, acme, eu, usInstanceId: us.id };
  await cloneToAnotherRegion(scene);
  await failAndUndo(scene);
  await moveLiveTenant(stack, signal);
  await cloneMasked(api, stack);
}

async function cloneToAnotherRegion({ api, acme, eu, usInstanceId }: Scene): Promise<void> {
  say('\n1. Clone ACME from the database that it shares with GLOBEX, in eu, to us.\n');
  const before = await fingerprint(eu);
  const job = await clone(api, {
    tenantId: acme.id,
    targetInstanceId: usInstanceId,
    targetTenantCode: 'STAGING',
    targetTenantName: 'Acme Staging',
  });
  check(job.status === 'succeeded', `the clone is ${job.status}: ${job.error?.message}`);
  const report = await api.jobs.report(job.id);
  check(report?.verification?.passed, 'the clone has no report of a comparison that passed');
  await checkUnchanged(eu, before);

  const documents = report.collections.reduce((sum, entry) => sum + entry.documents, 0);
  say(collectionsTable(report.collections));
  for (const { name, reason } of report.skipped) say(`Skipped ${name}: ${reason}`);
  say(`\nSucceeded: ${count(documents)} documents were written, read back and compared.`);
  say('The source database has the same hashes as before.');
}

async function failAndUndo({ api, acme, eu }: Scene): Promise<void> {
  say('\n2. Clone ACME within eu. This time the application will refuse to activate the clone.\n');
  const before = await fingerprint(eu);
  const targetTenantCode = 'SANDBOX';
  let written = 0;
  eu.application.objectTo = async ({ tenantCode, status }) => {
    if (tenantCode !== targetTenantCode || status !== 'active') return undefined;
    written = documentsIn(await fingerprint(eu)) - documentsIn(before);
    return UNPROCESSABLE;
  };
  const job = await clone(api, {
    tenantId: acme.id,
    targetTenantCode,
    targetTenantName: 'Sandbox',
  });

  check(written > 0, `the clone ended before its last step: ${job.error?.message}`);
  check(job.status === 'failed', `the clone is ${job.status}`);
  check(job.rollback === 'completed', `its undo is ${job.rollback}`);
  await checkUnchanged(eu, before);
  const registered = (await api.tenants.list({ code: targetTenantCode })).items;
  check(registered.length === 0, `${targetTenantCode} is still in the registry`);

  say(stepsTable(job));
  say(`\nFailed, as planned, with ${count(written)} documents already written:`);
  say(`  ${job.error?.code}: ${job.error?.message}`);
  say(`Undone: all ${before.size} collections have the same hashes and indexes as before, and`);
  say(`${targetTenantCode} is gone from the registry.`);
}

async function clone(api: TenantflowClient, request: JobRequest<'tenant_clone'>): Promise<Job> {
  say(`POST /api/v1/migrations/tenant-clone ${JSON.stringify(request, null, 2)}`);
  const { id } = await api.start.clone(request);
  return followWithBar(api, id);
}

async function fingerprint({ mongoUri }: Region): Promise<Fingerprint> {
  const client = await MongoClient.connect(mongoUri);
  try {
    return await fingerprintOf(client.db());
  } finally {
    await client.close();
  }
}

async function checkUnchanged(region: Region, before: Fingerprint): Promise<void> {
  const changed = changedCollections(before, await fingerprint(region));
  check(changed.length === 0, `these collections changed in ${region.name}: ${changed.join(', ')}`);
}
