// A small policy and its keys, which the tests change as they need.
import { generateKeyPairSync } from 'node:crypto';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { newDirectory } from '../support/cleanup.js';

export const idOf = (number: number) => `01JF${String(number).padStart(22, '0')}`;
export const [VIEW, EDIT, AUTHOR, GUEST, EDITOR] = [1, 2, 3, 4, 5].map(idOf);
export const LOCKED = { attr: 'resource.locked', op: 'eq', value: true };

export function courses(change: (policy) => unknown = () => {}) {
  const policy = {
    dsl: 1,
    permissions: { [VIEW]: { label: 'course.view' }, [EDIT]: { label: 'course.edit' } },
    roles: {
      [AUTHOR]: { label: 'author', system: true, permissions: [VIEW, EDIT] },
      [GUEST]: { label: 'guest', permissions: [VIEW] },
    },
    rules: [{ effect: 'deny', permission: EDIT, when: [{ ...LOCKED }] }],
  };
  change(policy);
  return policy;
}

/** A change that needs no sign-off, and turns the answer to `editing(GUEST)`. */
export const guestsEdit = (policy) => policy.roles[GUEST].permissions.push(EDIT);

export const editing = (role: string, locked = false) => ({
  permission: EDIT,
  subject: { tenant: 'ACME', roles: [role] },
  resource: { tenant: 'ACME', locked },
});

export async function newKeyFile(namedCurve = 'P-256') {
  const { privateKey } = generateKeyPairSync('ec', { namedCurve });
  const file = join(await newDirectory(), 'key.pem');
  await writeFile(file, privateKey.export({ type: 'pkcs8', format: 'pem' }));
  return file;
}

/** Releases a policy after the latest version, and approves it if it asks for that. */
export async function publish(plane, name: string, policy) {
  const { version: follows = 0 } = (await plane.call('GET', `/policy-bundles/${name}`)).body;
  const path = `/policy-bundles/${name}/releases`;
  const job = await plane.must('POST', path, { follows, policy }, { role: 'operator' });
  if ((await plane.waitFor(job, 'awaiting_approval', 'succeeded')).status !== 'succeeded') {
    await plane.must('POST', `/jobs/${job.id}/approve`, {}, { role: 'approver' });
  }
  return plane.waitFor(job, 'succeeded');
}
