import { waitUntil } from '../support/wait.js';
import { connect } from './kinds.js';

/**
 * Erases and restores ACM, who owns account 1. A lock holds each job's step in Postgres while it
 * goes on in S3. `halt` is called then, and `goOn` once the lock is gone.
 */
export async function eraseAndRestoreHalting(
  { plane, billing, files, tenantId },
  { prepare = async () => {}, halt, goOn = undefined },
) {
  const locker = await connect(billing.settings.url);
  const held = async () => (await files.versionsOf('ACM')).length;
  async function run(path, request, step, lock, isHalfWay) {
    await prepare();
    await locker(`BEGIN; ${lock}`);
    const job = await plane.post(path, { tenantId, ...request });
    await waitUntil(isHalfWay);
    await halt();
    await locker('ROLLBACK');
    await goOn?.(job);
    const ended = await plane.waitFor(job, 'succeeded');
    expect(ended.steps.find(({ name }) => name === step).attempts).toBe(2);
    return ended;
  }
  const deletion = await run(
    '/migrations/tenant-delete',
    { eraseServices: true },
    'erase_services',
    'SELECT FROM account WHERE id = 1 FOR UPDATE',
    async () => (await held()) === 0,
  );
  expect([await billing.rowsOf('ACM'), await held()]).toEqual([{}, 0]);
  await run(
    '/migrations/tenant-restore',
    { fromJobId: deletion.id },
    'restore_services',
    'INSERT INTO account (id) VALUES (1)',
    async () => (await held()) > 0,
  );
  return deletion;
}
