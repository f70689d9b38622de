// Masked jobs whose worker is killed. They take too long for `npm test`.
import { newDatabase, stateOf } from '../engine/engine.js';
import { CLONE, cloneRequest } from '../jobs/jobs.js';
import { PERSONAL, RULES } from '../masking/people.js';
import { clinic, expectNothingReal, giveRules, maskedClone, ORDERS } from '../masking/stack.js';
import { plane, staging, startStack, startWorker, storedText, worker } from '../masking/stack.js';
import { waitUntil } from '../support/wait.js';

beforeAll(async () => {
  await startStack();
  await giveRules(RULES);
});

test('a killed job goes on with the same values, but not under another key', async () => {
  const slow = { maxDocumentsPerSecond: 100 };
  const undisturbed = await plane.run(CLONE, maskedClone());
  const first = await plane.post(CLONE, maskedClone(slow));
  const killMidway = async (job, env = {}) => {
    await waitUntil(async () => (await plane.storedFiles()).some((file) => file.endsWith('.bson')));
    await worker.kill('SIGKILL');
    expect((await plane.get(`/jobs/${job.id}`)).status).toBe('running');
    expect(await storedText()).not.toMatch(PERSONAL);
    await plane.post(`/jobs/${job.id}/pace`, { maxDocumentsPerSecond: null });
    await plane.noticeLostWorker(job);
    await startWorker(env);
  };
  await killMidway(first);
  const job = await plane.waitFor(first, 'succeeded');
  await expectNothingReal(job);
  const notesOf = async (tenantId) =>
    (await staging.all('order', { tenantId }))
      .map(({ number, note }) => `${number} ${note}`)
      .sort();
  expect(await notesOf(job.createdTenantCode)).toEqual(
    await notesOf(undisturbed.createdTenantCode),
  );
  expect((await plane.reportOf(job)).masking.values.text).toBe(ORDERS);

  const before = await stateOf(staging.db);
  const second = await plane.post(CLONE, maskedClone(slow));
  await killMidway(second, { TENANTFLOW_MASKING_KEY: Buffer.alloc(32).toString('base64') });
  expect(await plane.waitFor(second, 'failed')).toMatchObject({
    error: { code: 'masking_key_changed' },
    rollback: 'completed',
  });
  expect(await stateOf(staging.db)).toEqual(before);
});

test('requiresMasking also stops a job that was admitted before it was set', async () => {
  const target = await plane.addInstance(await newDatabase({}, { server: 1 }));
  await worker.kill('SIGKILL');
  const job = await plane.post(CLONE, cloneRequest(clinic, { targetInstanceId: target.id }));
  await plane.must('PATCH', `/instances/${target.id}`, { requiresMasking: true });
  await startWorker();
  expect((await plane.waitFor(job, 'failed')).error.code).toBe('masking_required');
  expect(await stateOf(target.db)).toEqual({});
});
