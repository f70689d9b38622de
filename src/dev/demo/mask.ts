import { MongoClient, type Document } from 'mongodb';
import { maskingOf } from '../../client/caveats.js';
import type { TenantflowClient } from '../../client/rest.js';
import { table } from '../../terminal/table.js';
import type { Stack } from '../stack.js';
import { check } from './check.js';
import { followWithBar } from './follow.js';

const PERSONAL_FIELDS = ['email', 'name', 'username', 'phone', 'born', 'passwordHash'];
const [ADMIN, TESTER] = ['admin@acme.example', 'admin@initech.example'];
const say = console.log;

export async function cloneMasked(api: TenantflowClient, { instances }: Stack): Promise<void> {
  const [acme] = (await api.tenants.list({ code: 'ACME' })).items;
  const [eu, us] = ['eu', 'us'].map((name) => instances.find(({ region }) => region === name));
  check(acme && eu && us, 'the sample tenants are missing');
  say('\n4. Clone ACME to us again, with its personal data masked and a tester as its admin.\n');
  const request = {
    tenantId: acme.id,
    targetInstanceId: us.id,
    targetTenantCode: 'MASKED',
    targetTenantName: 'Masked',
    mask: true,
    userRemap: { users: { [ADMIN]: TESTER } },
  };
  say(`POST /api/v1/migrations/tenant-clone ${JSON.stringify(request, null, 2)}`);
  const job = await followWithBar(api, (await api.start.clone(request)).id);
  check(job.status === 'succeeded', `the masked clone is ${job.status}: ${job.error?.message}`);
  const report = await api.jobs.report(job.id);
  check(report?.masking, 'the clone has no report of its masking');

  const before = await userWithRole(eu.mongoUri, 'ACME', 'sales');
  const after = await userWithRole(us.mongoUri, 'MASKED', 'sales');
  const tester = await userWithRole(us.mongoUri, 'MASKED', 'admin');
  const rows = [...PERSONAL_FIELDS, 'status'].map((field) => [
    field,
    shown(before[field]),
    shown(after[field]),
  ]);
  const unchanged = PERSONAL_FIELDS.filter((field) => shown(before[field]) === shown(after[field]));
  check(unchanged.length === 0, `these fields were not masked: ${unchanged.join(', ')}`);
  check(tester.email === TESTER, "the tester is not the clone's admin");
  say(table(['One user', 'Before', 'After'], rows));
  say(`\n${maskingOf(report).join()}.`);
  say(`${TESTER}, whom us had already, has the place of ${ADMIN} in the clone.`);
}

async function userWithRole(mongoUri: string, code: string, role: string): Promise<Document> {
  const client = await MongoClient.connect(mongoUri);
  try {
    const users = client.db().collection('user');
    const user = await users.findOne({ [`byTenant.${code}.role`]: role });
    check(user, `${code} has no user with the role ${role}`);
    return user;
  } finally {
    await client.close();
  }
}

function shown(value: unknown): string {
  if (value instanceof Date) return value.toISOString().slice(0, 10);
  return typeof value === 'string' ? value : (JSON.stringify(value) ?? '(dropped)');
}
