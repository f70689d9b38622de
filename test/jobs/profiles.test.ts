// Instances with profiles of their own, and what a job tells of the documents that one misses.
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ObjectId, UUID } from 'mongodb';
import { newDatabase, stateOf } from '../engine/engine.js';
import { addInstance, copyBecomes, MOVE, requestMove, runMove } from '../moves/moves.js';
import { newDirectory } from '../support/cleanup.js';
import { ControlPlane } from '../support/control-plane.js';
import { startInProcess } from '../support/terminal.js';
import { waitUntil } from '../support/wait.js';
import { CLONE, importForm } from './jobs.js';
import { CORRECTED, newNotesApp, PROFILE } from './notes-app.js';

const DELETE = '/migrations/tenant-delete';
const MISSED = [{ collection: 'mention', documents: 1 }];

let plane;
beforeAll(async () => {
  plane = await ControlPlane.start();
});

const newKeys = () => [new ObjectId(), new ObjectId()];
const codesOf = ({ warnings }) => warnings.map(({ code }) => code);
const lastLine = ({ stdout }) => stdout.trim().split('\n').at(-1);

function terminal(line, role = 'admin') {
  const env = { TENANTFLOW_URL: plane.api.url, TENANTFLOW_TOKEN: plane.tokens[role] };
  return startInProcess(line.split(' '), { env }).ended;
}

async function addApp(keys, more = {}) {
  const app = await addInstance(plane, await newNotesApp(keys), { profile: PROFILE, ...more });
  return { ...app, acme: app.tenants[String(keys[0])] };
}

test('an instance takes a profile, refuses a bad one, and goes back to the default', async () => {
  const { name, uri } = await newNotesApp([7, 8]);
  const file = join(await newDirectory(), 'profile.json');
  await writeFile(file, JSON.stringify({ ...PROFILE, keyType: 'integer' }));
  const add = `instances add ${name} --region eu --mongo-uri ${uri} --profile ${file} --json`;
  const { id, profile } = (await terminal(add)).json;
  expect(profile).toEqual({ ...PROFILE, keyType: 'integer' });
  const { registered } = await plane.post(`/instances/${id}/discover`);
  expect(registered.map(({ code }) => code)).toEqual(['7', '8']);

  const text = { instanceId: id, code: 'org_9', name: 'Nine' };
  expect((await plane.call('POST', '/tenants', text)).body.code).toBe('invalid_tenant_code');
  const bad = await plane.call('PATCH', `/instances/${id}`, { profile: { ...PROFILE, ownr: [] } });
  expect([bad.status, bad.body.code]).toEqual([400, 'invalid_profile']);
  expect(bad.body.detail).toContain('ownr');
  expect(await plane.must('PATCH', `/instances/${id}`, { region: 'us' })).toMatchObject({
    profile,
  });

  const back = await terminal(`instances update ${name} --default-profile --json`);
  expect(back.json.profile).toBeNull();
  expect(await plane.post('/tenants', text)).toMatchObject({ code: 'org_9' });
});

test('a clone keeps its profile and its secret values, and reports what its preflight found', async () => {
  const services = { search: { kind: 'external', taskQueue: 'nobody' } };
  const app = await addApp([new UUID(), new UUID()], { services });
  const request = { tenantId: app.acme.id, targetTenantName: 'Trial' };
  const before = await stateOf(app.db);
  const refused = await plane.run(CLONE, request, 'failed');
  expect(refused).toMatchObject({ step: 'preflight', error: { code: 'unaccounted_data' } });
  expect(await stateOf(app.db)).toEqual(before);

  const secret = 'a-very-secret-key';
  const held = plane.traps.holdBefore('preflightImport');
  const set = { 'org.apiKey': secret };
  const started = await plane.post(CLONE, { ...request, acceptUnaccounted: true, set });
  const release = await held;
  await plane.must('PATCH', `/instances/${app.id}`, { profile: null });
  const { rows } = await plane.pool.query('TABLE jobs');
  release();
  const job = await plane.waitFor(started, 'succeeded');

  const key = new UUID(job.createdTenantCode);
  expect(await app.all('note', { orgId: key })).toHaveLength(2);
  expect(await app.all('org', { _id: key })).toMatchObject([{ apiKey: secret }]);
  const report = await plane.reportOf(job);
  expect(report.accounting).toMatchObject({ unaccounted: MISSED, uncovered: ['country'] });
  expect(codesOf(report)).toEqual(
    expect.arrayContaining(['unaccounted_data', 'services_not_copied']),
  );
  const kept = [rows, report, await plane.logOf(job), await plane.historyOf(job)];
  expect(JSON.stringify(kept)).not.toContain(secret);
});

test("an import into an empty instance goes by the target's profile, and gets a key like the archive's", async () => {
  const app = await addApp([new UUID(), new UUID()], { profile: CORRECTED });
  const dump = await plane.run('/migrations/tenant-dump', { tenantId: app.acme.id });
  const { token } = await plane.post(`/jobs/${dump.id}/download-token`);
  const archive = await plane.get(`/jobs/${dump.id}/download?token=${token}`);
  const target = await addInstance(plane, await newDatabase(), { profile: CORRECTED });
  const form = importForm(archive, { targetInstanceId: target.id, targetTenantName: 'Again' });
  const { createdTenantCode } = await plane.run('/migrations/tenant-import', form);
  expect(await target.all('mention')).toMatchObject([{ about: new UUID(createdTenantCode) }]);
});

test('a delete lists what it was told to leave, and one of nothing is not called verified', async () => {
  const keys = newKeys();
  const app = await addApp(keys);
  const before = await stateOf(app.db);
  const refused = await plane.run(DELETE, { tenantId: app.acme.id, dryRun: true }, 'failed');
  expect(refused.error.code).toBe('unaccounted_data');
  expect((await terminal(`delete ${keys[0]} --yes`)).exit).toBe(2);
  expect(await stateOf(app.db)).toEqual(before);

  const deleted = await terminal(`delete ${keys[0]} --yes --accept-unaccounted`);
  expect(await app.all('note')).toMatchObject([{ orgId: keys[1] }]);
  expect(await app.all('mention')).toHaveLength(2);
  expect(deleted.stdout).toContain('Retained 1 in mention, which no rule gives to the tenant');
  expect(lastLine(deleted)).toBe('Verification passed, but with 1 document unaccounted for');
  expect((await terminal(`verify ${keys[0]}`)).exit).toBe(1);

  const typo = { instanceId: app.id, code: String(new ObjectId()), name: 'Typo' };
  await plane.post('/tenants', typo);
  const { json } = await terminal(`delete ${typo.code} --yes --json`);
  expect([json.status, json.report.verification]).toEqual(['succeeded', undefined]);
});

test('a move shows its approver what was accepted, and passes its profile to the purge and an empty target', async () => {
  const keys = newKeys();
  const eu = await addApp(keys);
  const us = await addInstance(plane, await newDatabase({}, { server: 1 }), { region: 'us' });
  const request = { tenantId: eu.acme.id, targetInstanceId: us.id };
  const refused = await plane.run(MOVE, { ...request, dryRun: true }, 'failed');
  expect(refused.error.code).toBe('unaccounted_data');

  const job = await requestMove(plane, { ...request, acceptUnaccounted: true });
  const shown = await terminal(`jobs show ${job.id}`, 'approver');
  const { stderr } = await terminal(`jobs approve ${job.id}`, 'approver');
  expect(stderr).toContain('The preflight found 1 document unaccounted for.');
  expect(stderr).toContain('has another tenancy profile');
  for (const text of [shown.stdout, stderr]) {
    expect(text).toMatch(
      new RegExp(`From +${eu.name}, in region eu\nTo +${us.name}, in region us`),
    );
    expect(text).toMatch(
      /Moves +3 documents .*\nStays +A frozen copy.*\n +1 document in "mention"/,
    );
  }
  await plane.waitFor(job, 'succeeded');
  const report = await plane.reportOf(job);
  expect(report.accounting.unaccounted).toMatchObject(MISSED);
  expect(codesOf(report).filter((code) => code === 'profiles_differ')).toHaveLength(1);
  expect(await us.all('note')).toMatchObject([{ orgId: keys[0] }, { orgId: keys[0] }]);
  expect((await plane.get(`/instances/${us.id}`)).profile).toEqual(PROFILE);

  // By this profile the purge would erase the mention, which has not moved.
  await plane.must('PATCH', `/instances/${eu.id}`, { profile: CORRECTED });
  await plane.post(`/retained-copies/${job.id}/purge`);
  const { purgeJobId: id } = await copyBecomes(plane, job, 'purged');
  const receipt = await plane.reportOf(await plane.waitFor({ id }, 'succeeded'));
  expect(receipt.retained).toEqual([{ collection: 'mention', count: 1, reason: 'unaccounted' }]);
  expect(await eu.all('note')).toMatchObject([{ orgId: keys[1] }]);
  expect(await eu.all('mention')).toHaveLength(2);
});

test('a purge that finds something new erases nothing until that is accepted', async () => {
  const keys = newKeys();
  const eu = await addApp(keys, { profile: CORRECTED });
  const host = await newDatabase({ org: [{ name: 'Host' }] }, { server: 1 });
  const us = await addInstance(plane, host, { profile: PROFILE });
  const job = await runMove(plane, { tenantId: eu.acme.id, targetInstanceId: us.id });
  expect(await us.all('mention', { about: keys[0] })).toHaveLength(1);
  expect((await plane.get(`/instances/${us.id}`)).profile).toEqual(PROFILE);

  await eu.db.collection('later').insertOne({ of: keys[0] });
  const before = await stateOf(eu.db);
  const path = `/retained-copies/${job.id}`;
  await plane.post(`${path}/purge`);
  const id = await waitUntil(async () => (await plane.get(path)).purgeJobId);
  expect((await plane.waitFor({ id }, 'failed')).error.code).toBe('unaccounted_data');
  expect(await stateOf(eu.db)).toEqual(before);

  await plane.post(`${path}/purge`, { acceptUnaccounted: true });
  await copyBecomes(plane, job, 'purged');
  expect(await eu.all('mention')).toMatchObject([{ about: keys[1] }]);
});
