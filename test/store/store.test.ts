import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { promisify } from 'node:util';
import { findApiKey } from '../../src/store/api-keys.js';
import { appendEvent, listEvents } from '../../src/store/events.js';
import { changeJob, getJob, insertJob } from '../../src/store/jobs.js';
import { inTransaction, openPostgres } from '../../src/store/postgres.js';
import { SecretBox } from '../../src/store/secrets.js';
import { afterTestFile } from '../support/cleanup.js';
import { TENANTFLOW } from '../support/control-plane.js';
import { newPostgresDatabase } from '../support/databases.js';
import { waitUntil } from '../support/wait.js';

let url;
let pool;

beforeAll(async () => {
  url = await newPostgresDatabase();
  pool = await openPostgres(url);
  afterTestFile(() => pool.end());
});

async function newJob() {
  const id = randomUUID();
  const fields = { type: 'tenant_dump', dryRun: false, requestedBy: 'x', fingerprint: '' };
  await insertJob(pool, { ...fields, id, filesKey: id, request: {}, memo: {} });
  return id;
}

test('processes that start together apply each migration once', async () => {
  const fresh = await newPostgresDatabase();
  const pools = await Promise.all([1, 2, 3, 4].map(() => openPostgres(fresh)));
  const applied = async (each) => (await each.query('SELECT name FROM schema_migrations')).rows;
  expect(await applied(pools[0])).toEqual(await applied(pool));
  await Promise.all(pools.map((each) => each.end()));
});

test("a job's progress never falls, and a finished job never changes", async () => {
  const id = await newJob();
  const set = (fields) => changeJob(pool, id, (job) => void Object.assign(job, fields));
  await set({ progress: 40 });
  await set({ progress: 10, status: 'succeeded' });
  const finished = await getJob(pool, id);
  expect(finished).toMatchObject({ progress: 40, finishedAt: expect.any(String) });
  await set({ status: 'failed', progress: 90 });
  expect(await getJob(pool, id)).toEqual(finished);
  expect((await listEvents(pool, {})).items.filter(({ subject }) => subject === id)).toHaveLength(
    1,
  );
});

test('an event is not visible before an earlier one, so paging by id misses none', async () => {
  const { last: after } = await listEvents(pool, {});
  const subjects = async () => (await listEvents(pool, { after })).items.map((e) => e.subject);
  let second;
  await inTransaction(pool, async (sql) => {
    await appendEvent(sql, 'test', 'first', {});
    let done = false;
    second = inTransaction(pool, (other) => appendEvent(other, 'test', 'second', {}));
    second.then(() => (done = true));
    const waiting = `SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'advisory'`;
    await waitUntil(async () => done || (await pool.query(waiting)).rowCount);
    expect(await subjects()).toEqual([]);
  });
  await second;
  expect(await subjects()).toEqual(['first', 'second']);
});

test('a secret opens only with its key, for its owner, and unaltered', () => {
  const box = new SecretBox('one key');
  const sealed = box.seal('mongodb://é', 'a');
  expect(sealed).toMatch(/^v1:/);
  expect(box.seal('mongodb://é', 'a')).not.toBe(sealed);
  expect(box.open(sealed, 'a')).toBe('mongodb://é');
  expect(() => new SecretBox('another key').open(sealed, 'a')).toThrow('TENANTFLOW_SECRET_KEY');
  expect(() => box.open(sealed, 'b')).toThrow('cannot be decrypted');
  expect(() => box.open(sealed.slice(0, -4), 'a')).toThrow('cannot be decrypted');
});

test('tenantflow keys creates, lists and revokes', async () => {
  const keys = (...args) =>
    promisify(execFile)(process.execPath, [TENANTFLOW, 'keys', ...args], {
      env: { DATABASE_URL: url },
    });
  const token = (await keys('create', '--name', 'ci', '--role', 'operator')).stdout.trim();
  expect(await findApiKey(pool, token)).toMatchObject({ name: 'ci', role: 'operator' });
  await expect(keys('create', '--name', 'x', '--role', 'boss')).rejects.toMatchObject({
    code: 2,
    stderr: expect.stringContaining('viewer'),
  });
  const { stdout } = await keys('list');
  expect(stdout).toMatch(/ci.*operator/);
  expect(stdout).not.toContain(token);
  await keys('revoke', 'ci');
  expect(await findApiKey(pool, token)).toBeUndefined();
});
