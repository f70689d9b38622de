// What the tests of a tenant's shape share.
import { newDatabase } from '../engine/engine.js';
import { folderOf } from '../evolution/command.js';
import { addInstance } from '../moves/moves.js';
import { ControlPlane } from '../support/control-plane.js';
import { waitUntil } from '../support/wait.js';

export const CLONE = '/migrations/tenant-clone';
export const COPY = '/migrations';
export const DELETE = '/migrations/tenant-delete';
export const DUMP = '/migrations/tenant-dump';
export const IMPORT = '/migrations/tenant-import';
export const RESTORE = '/migrations/tenant-restore';

export const definition = (id: string, fields: string, define = 'defineBackgroundMigration') => `
  import { ${define}, fraction, mongoField, postgres } from 'tenantflow/migrate';
  export default ${define}({
    id: '${id}', team: 'crm', component: 'api', description: 'A test', pace: { intervalMs: 0, batchSize: 2 },
    ${fields}
  });`;

/** Renames a field, which older code then misses. A document with `poison` makes it throw. */
export function renaming(collection: string, from: string, to: string) {
  const step = (a, b) => `(batch) =>
    batch.owned('${collection}').updateNext(batch, { ${a}: { $exists: true } }, ({ poison }) => {
      if (poison) throw new Error('cannot convert ' + poison);
      return { update: { $rename: { ${a}: '${b}' } } };
    })`;
  const count = (field) => `await owned('${collection}').count({ ${field}: { $exists: true } })`;
  return `nonDestructive: false, up: ${step(from, to)}, down: ${step(to, from)},
    progress: async ({ owned, reverse }) =>
      fraction({ remaining: ${count(from)}, migrated: ${count(to)} }, reverse),`;
}

export const PHONES = definition(
  'phones',
  `introduced: '3.9', deprecated: '4.0', ${renaming('contact', 'phone', 'tel')}`,
);

export function contactsOf(tenantId: string, field: 'phone' | 'tel') {
  return [1, 2, 3].map((n) => ({ tenantId, n, [field]: `555-${n}` }));
}

export async function startPlane(files: Record<string, string>) {
  const env = {
    TENANTFLOW_MIGRATIONS_DIR: await folderOf(files),
    ZITADEL_URL: '',
    ZITADEL_TOKEN: '',
  };
  const plane = await ControlPlane.start({ env });

  /** An instance whose tenants have these codes, and three contacts each. */
  async function instanceOn(appVersion, codes: string[], field, more = {}, settings = {}) {
    const database = await newDatabase({
      customer: codes.map((code) => ({ code, name: code })),
      contact: codes.flatMap((code) => contactsOf(code, field)),
      ...more,
    });
    const instance = await addInstance(plane, database, { appVersion, ...settings });
    const read = (tenantId, collection = 'contact') =>
      database.db
        .collection(collection)
        .find({ tenantId }, { projection: { _id: 0 }, sort: { n: 1 } })
        .toArray();
    const deploy = (appVersion) => plane.must('PATCH', `/instances/${instance.id}`, { appVersion });
    return { ...instance, read, deploy };
  }

  const finished = (id: string, instance) =>
    waitUntil(async () => {
      const { tenants } = await plane.get(`/background-migrations/${id}`);
      const here = tenants.filter(({ instanceId }) => instanceId === instance.id);
      return here.length > 0 && here.every(({ status }) => status === 'done');
    });
  const gate = (to: string, instance?) =>
    plane.get(
      `/background-migrations/check?to=${to}${instance ? `&instanceId=${instance.id}` : ''}`,
    );
  return { plane, instanceOn, finished, gate };
}
