import { readFile } from 'node:fs/promises';
import { KMS } from '@aws-sdk/client-kms';
import { eventData } from '../../src/client/events.js';
import { openBundle } from '../../src/policy/bundle.js';
import { openSigner } from '../../src/policy/signer.js';
import { newDatabase } from '../engine/engine.js';
import { afterTestFile } from '../support/cleanup.js';
import { ControlPlane, stepStatuses } from '../support/control-plane.js';
import { uniqueName } from '../support/databases.js';
import { describeWithS3, newS3StandIn, S3_START_TIMEOUT_MS } from '../support/s3.js';
import { AUTHOR, courses, EDIT, editing, EDITOR, GUEST, guestsEdit } from './policies.js';
import { newKeyFile, publish, VIEW } from './policies.js';

let plane, tenants;

const OPERATOR = { role: 'operator' };
const problemOf = ({ status, body }) => `${status} ${body.code}`;
const at = (name, last = 'releases') => `/policy-bundles/${name}/${last}`;
const approve = ({ id }, role = 'approver') =>
  plane.call('POST', `/jobs/${id}/approve`, {}, { role });
const versionsOf = async (name) => (await plane.get(`/policy-bundles/${name}`)).versions;
const eventsOf = async (name, type) =>
  (await plane.get('/events?limit=1000')).filter(
    (one) => one.data.name === name && one.type === type,
  );
const fetchBundle = (name, headers = {}) =>
  plane.call('GET', at(name, 'bundle.tar.gz'), undefined, { role: 'consumer', headers });
const served = async (name) => {
  const keys = (await plane.get('/policy-keys')).map(({ publicKey }) => publicKey);
  return openBundle((await fetchBundle(name)).body, { name, keys });
};
const withEditor = (policy) => {
  policy.roles[EDITOR] = { label: 'editor', system: true, permissions: [EDIT] };
  policy.roles[AUTHOR].replacedBy = EDITOR;
};

beforeAll(async () => {
  plane = await ControlPlane.start({ env: { TENANTFLOW_POLICY_KEY: await newKeyFile() } });
  const customer = ['ACM', 'GLB', 'OLD'].map((code) => ({ code, name: code }));
  ({ tenants } = await plane.addInstance(await newDatabase({ customer })));
  await plane.pool.query(`UPDATE tenants SET status = 'archived' WHERE code = 'OLD'`);
  await publish(plane, 'base', courses());
});

test('a system role waits for a second person, who sees the difference by label', async () => {
  const tests = [{ ...editing(AUTHOR), allow: true }];
  const job = await plane.run(
    at('first'),
    { follows: 0, policy: courses(), tests },
    'awaiting_approval',
  );
  const [{ kind, content }] = await plane.must('GET', `/jobs/${job.id}/artifacts`, undefined, {
    role: 'approver',
  });
  expect([kind, content.policy.tests.cases]).toEqual(['policy_report', 1]);
  const grant = { text: 'Grants "course.edit" to system role "author"', needsSignOff: true };
  expect(content.policy.changes).toContainEqual(grant);
  expect(problemOf(await approve(job, 'admin'))).toBe('403 self_approval');
  expect(problemOf(await fetchBundle('first'))).toBe('404 policy_bundle_not_found');

  await approve(job);
  await plane.waitFor(job, 'succeeded');
  expect(await served('first')).toMatchObject({ version: 1, policy: courses() });
  expect(await versionsOf('first')).toMatchObject([
    { releasedBy: 'the admin', approvedBy: 'the approver', changes: content.policy.changes },
  ]);
  expect(await plane.historyOf(job)).not.toContain('course.edit');
});

test('a rollback publishes the old content anew, and each tenant hears of a role once', async () => {
  await publish(plane, 'roles', courses());
  await publish(plane, 'roles', courses(withEditor));
  // A release that waits for its approver keeps no rollback waiting, and then has lost.
  const stricter = courses(
    (policy) => (withEditor(policy), policy.roles[EDITOR].permissions.pop()),
  );
  const waiting = await plane.run(
    at('roles'),
    { follows: 2, policy: stricter },
    'awaiting_approval',
  );
  const back = await plane.run(at('roles', 'rollback'), { follows: 2, to: 1 });
  expect(stepStatuses(back).sign_off).toBe('skipped');
  expect(await served('roles')).toMatchObject({ version: 3 });
  expect((await served('roles')).policy).toEqual(courses());
  await approve(waiting);
  expect((await plane.waitFor(waiting, 'failed')).error.code).toBe('policy_outdated');

  const reused = courses((policy) => (policy.permissions[EDITOR] = { label: 'other' }));
  const { error } = await plane.run(at('roles'), { follows: 3, policy: reused }, 'failed');
  expect(error.message).toContain(`permissions.${EDITOR}: has been a role's id`);
  await publish(plane, 'roles', courses(withEditor));
  const further = await plane.run(
    at('roles', 'rollback'),
    { follows: 4, to: 1 },
    'awaiting_approval',
  );
  await plane.must('POST', `/jobs/${further.id}/reject`, {}, { role: 'approver' });
  await plane.waitFor(further, 'failed');
  expect((await versionsOf('roles')).map((one) => one.rollbackTo)).toEqual([null, 1, null, null]);

  const replaced = [{ roleId: AUTHOR, label: 'author', replacedBy: EDITOR }];
  const published = await eventsOf('roles', 'tenantflow.policy.published.v1');
  expect(published.map(({ data }) => [data.version, data.replacedRoles])).toEqual([
    [1, []],
    [2, replaced],
    [3, []],
    [4, replaced],
  ]);
  const created = await eventsOf('roles', 'tenant.role.created.v1');
  for (const { type, data } of [...published, ...created]) {
    expect(eventData[type].parse(data)).toEqual(data);
  }
  expect(created.map(({ data }) => `${data.label} ${data.tenantCode}`).sort()).toEqual([
    ...['author ACM', 'author GLB', 'editor ACM', 'editor GLB'],
  ]);
  expect(created.findLast(({ subject }) => subject === tenants.GLB.id).data).toMatchObject({
    ...{ tenantId: tenants.GLB.id, roleId: EDITOR, permissions: [EDIT], replaces: replaced },
  });
});

test('of several releases that follow one version, one wins', async () => {
  const labels = ['a', 'b', 'c'];
  const policyOf = (label) => ({
    dsl: 1,
    permissions: { [VIEW]: { label } },
    roles: { [AUTHOR]: { label, system: true } },
  });
  const jobs = await Promise.all(
    labels.map((label) =>
      plane.run(at('race'), { follows: 0, policy: policyOf(label) }, 'awaiting_approval'),
    ),
  );
  await Promise.all(jobs.map((job) => approve(job)));
  const ended = await Promise.all(jobs.map((job) => plane.waitFor(job, 'succeeded', 'failed')));
  const outcomes = ended.map(({ status, error }) => error?.code ?? status);
  expect(outcomes.toSorted()).toEqual(['policy_outdated', 'policy_outdated', 'succeeded']);
  expect((await served('race')).policy).toEqual(policyOf(labels[outcomes.indexOf('succeeded')]));
  expect(await eventsOf('race', 'tenantflow.policy.published.v1')).toHaveLength(1);
  expect(await eventsOf('race', 'tenant.role.created.v1')).toHaveLength(2);
  const signed = await plane.pool.query(`SELECT FROM jobs WHERE memo::text LIKE '%"signed"%'`);
  expect(signed.rowCount).toBe(0);
});

test.each([
  [
    'lint',
    'policy_invalid',
    'rules[0].when[0].value: holds NUL or a lone surrogate. Remove it.',
    { policy: courses((p) => (p.rules[0].when[0].value = '\ud800\0')) },
  ],
  [
    'lint',
    'policy_invalid',
    `roles.${GUEST}: "guest" is in the previous version`,
    { policy: courses((p) => delete p.roles[GUEST]), dryRun: true },
  ],
  [
    'test',
    'policy_tests_failed',
    'tests[0]: the case is denied',
    { policy: courses(), tests: [{ ...editing(GUEST), allow: true }] },
  ],
])('the step %s fails as %s: %s', async (step, code, text, body) => {
  const job = await plane.run(at('base'), { follows: 1, ...body }, 'failed');
  expect(job).toMatchObject({ step, error: { code, message: expect.stringContaining(text) } });
  // Postgres can still look into every job's request.
  await plane.pool.query(`SELECT request ->> 'name', memo ->> 'release' FROM jobs`);
  expect(await versionsOf('base')).toHaveLength(1);
});

test('a dry run shows the changes, and publishes nothing', async () => {
  const job = await plane.run(at('base'), {
    follows: 1,
    policy: courses(guestsEdit),
    dryRun: true,
  });
  expect((await plane.reportOf(job)).policy).toMatchObject({ version: 2, needsSignOff: false });
  expect(await versionsOf('base')).toHaveLength(1);
});

test.each([
  ['409 policy_outdated', at('base'), { follows: 0, policy: courses() }],
  ['409 policy_outdated', at('base'), { follows: 2, policy: courses() }],
  ['400 invalid_request', at('base'), { follows: 1 }],
  ['400 invalid_request', at('base'), { follows: 1, policy: courses(), to: 1 }],
  ['400 invalid_request', at('a%20b'), { follows: 0, policy: courses() }],
  ['400 no_earlier_version', at('base', 'rollback'), { follows: 1, to: 1 }],
  ['404 policy_bundle_not_found', at('none', 'rollback'), { follows: 2, to: 1 }],
])('%s for %s', async (problem, path, body) => {
  expect(problemOf(await plane.call('POST', path, body, OPERATOR))).toBe(problem);
});

test('a release can be started through Temporal, and a caller that is up to date gets 304', async () => {
  await publish(plane, 'tags', courses());
  const request = { name: 'tags', follows: 1, policy: courses(guestsEdit) };
  await plane.temporal.workflow.execute('policy_release', {
    workflowId: uniqueName('release'),
    taskQueue: plane.env.TENANTFLOW_TASK_QUEUE,
    args: [{ request, requestedBy: 'a service' }],
  });
  const statusWith = async (tag) => {
    const { status, headers } = await fetchBundle('tags', { 'if-none-match': tag });
    expect(headers.get('etag')).toBe('"2"');
    return status;
  };
  const tags = ['"1"', 'other', '"2"', '2', 'W/"10"', '"1", "3"'];
  expect(await Promise.all(tags.map(statusWith))).toEqual([200, 200, 304, 304, 304, 304]);
});

test("a report in OPA's format says which consumer runs which version", async () => {
  const report = (id, status) => {
    const bundles = { base: status, unknown: status };
    const body = { labels: { id, version: '1.2.3' }, bundles, metrics: { many: 1 } };
    return plane.must('POST', '/policy-status', body, { role: 'consumer' });
  };
  await report('gone', { active_revision: '1' });
  await plane.pool.query(`UPDATE policy_consumers SET reported_at = now() - interval '2 days'`);
  await report('a', {});
  await report('a', { active_revision: '1' });
  await report('b\0', { code: 'bundle_error', message: 'No.' });
  expect((await plane.get('/policy-bundles/base')).consumers).toMatchObject([
    { id: 'b ', version: null, problem: 'bundle_error: No.' },
    { id: 'a', caller: 'the consumer', agent: 'OPA 1.2.3', version: 1, problem: null },
  ]);
  expect((await plane.pool.query('TABLE policy_consumers')).rowCount).toBe(2);
});

test('a key that cannot be used is named as the setting, and never quoted', async () => {
  const pem = await readFile(plane.env.TENANTFLOW_POLICY_KEY, 'utf8');
  for (const setting of [
    undefined,
    pem,
    new URL(import.meta.url).pathname,
    await newKeyFile('P-384'),
  ]) {
    const { fullMessage } = await openSigner(setting).catch((error) => error);
    expect(fullMessage).toMatch(/^TENANTFLOW_POLICY_KEY: [^/]+$/);
  }
});

describeWithS3('with moto as KMS', () => {
  let kms;
  const newKey = async (KeySpec) =>
    (await kms.createKey({ KeySpec, KeyUsage: 'SIGN_VERIFY' })).KeyMetadata;

  beforeAll(async () => {
    const { env } = await newS3StandIn();
    const { AWS_ACCESS_KEY_ID: accessKeyId, AWS_SECRET_ACCESS_KEY: secretAccessKey } = env;
    Object.assign(process.env, env, { AWS_ENDPOINT_URL_KMS: env.AWS_ENDPOINT_URL });
    const credentials = { accessKeyId, secretAccessKey };
    kms = new KMS({ endpoint: env.AWS_ENDPOINT_URL, region: env.AWS_REGION, credentials });
    afterTestFile(() => kms.destroy());
  }, S3_START_TIMEOUT_MS);

  test('a release is signed there, and both keys are listed while both are in use', async () => {
    const { Arn, KeyId } = await newKey('ECC_NIST_P256');
    await plane.stopWorkers();
    await plane.startWorker({ TENANTFLOW_POLICY_KEY: `aws-kms:${Arn}` });
    await publish(plane, 'kms', courses());
    const der = Buffer.from((await kms.getPublicKey({ KeyId })).PublicKey).toString('base64');
    const keys = [`-----BEGIN PUBLIC KEY-----\n${der}\n-----END PUBLIC KEY-----\n`];
    const opened = await openBundle((await fetchBundle('kms')).body, { name: 'kms', keys });
    expect(opened.policy).toEqual(courses());
    const [[old], [signed]] = await Promise.all(['base', 'kms'].map(versionsOf));
    expect(await plane.get('/policy-keys')).toMatchObject(
      [old, signed].map(({ keyId }) => ({ keyId })),
    );
  });

  test('a wrong key fails the release before anyone is asked to approve it', async () => {
    await expect(openSigner('aws-kms:alias/none')).rejects.toThrow('NotFoundException');
    await plane.stopWorkers();
    const { KeyId } = await newKey('ECC_NIST_P384');
    await plane.startWorker({ TENANTFLOW_POLICY_KEY: `aws-kms:${KeyId}` });
    const job = await plane.run(at('wrong'), { follows: 0, policy: courses() }, 'failed');
    expect(job).toMatchObject({ step: 'lint', error: { code: 'policy_key_unusable' } });
  });
});
