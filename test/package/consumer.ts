// An application that has installed the package. run.js compiles it strictly, and runs it.
import assert from 'node:assert/strict';
import { readFile } from 'node:fs/promises';
import { statusQuery, TenantflowClient, TenantflowError, type Job } from 'tenantflow/client';
import { writeFreeze } from 'tenantflow/middleware';
import { checkVersion, defineBackgroundMigration, mongoField } from 'tenantflow/migrate';
import { PolicyConsumer } from 'tenantflow/policy';

type IsAny<Type> = 0 extends 1 & Type ? true : false;
const typesAreReal: IsAny<Job | Job['status'] | Parameters<typeof mongoField>[0]> = false;

const stack = JSON.parse(await readFile(process.argv[2]!, 'utf8')) as {
  apiUrl: string;
  tokens: { operator: string; consumer: string };
};
const token = stack.tokens.operator;
const api = new TenantflowClient({ url: stack.apiUrl, token });

const [tenant] = (await api.tenants.list({ code: 'INITECH' })).items;
assert(tenant);
const job: Job = await api.jobs.waitFor((await api.start.dump({ tenantId: tenant.id })).id);
assert.equal(job.status, 'succeeded');
await assert.rejects(api.jobs.get('none'), TenantflowError);
assert.equal(statusQuery.name, 'status');

const migration = defineBackgroundMigration({
  id: 'order-year',
  team: 'orders',
  component: 'reports',
  description: 'Store the year of each order',
  introduced: '3.9',
  ...mongoField({
    collection: 'order',
    from: 'placedAt',
    to: 'year',
    convert: (placedAt: Date) => placedAt.getUTCFullYear(),
  }),
});
assert.equal(migration.id, 'order-year');
assert.equal((await checkVersion({ to: '3.9', apiUrl: stack.apiUrl, token })).to, '3.9');
assert.equal(typeof writeFreeze, 'function');
assert.equal(typesAreReal, false);

const permission = '01JF0000000000000000000001';
const policy = {
  dsl: 1,
  permissions: { [permission]: { label: 'course.view' } },
  roles: {},
  rules: [{ effect: 'allow', permission }],
};
await api.jobs.waitFor((await api.policies.release('courses', { follows: 0, policy })).id);
const consumer = new PolicyConsumer({
  url: stack.apiUrl,
  token: stack.tokens.consumer,
  name: 'courses',
  keys: (await api.policies.keys()).map(({ publicKey }) => publicKey),
  stateDir: 'policy-state',
});
await consumer.start();
const request = { permission, subject: { tenant: 'A', roles: [] }, resource: { tenant: 'A' } };
assert.deepEqual(consumer.decide(request), { allow: true, version: 1 });
await consumer.stop();
