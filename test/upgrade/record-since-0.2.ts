// Records the formats that release 0.1 did not have.
import { asVersion2, parseProfile } from '../../src/tenant-data/index.js';
import { newDatabase } from '../engine/engine.js';
import type { Rig } from '../faults/rig.js';
import { Scene } from '../faults/scene.js';
import { newClinic, RULES } from '../masking/people.js';
import { courses } from '../policy/policies.js';
import { newRowStore } from '../services/stores.js';
import { register } from './record-installation.js';

export async function releasePolicy(rig: Rig) {
  await new Scene(rig).run('/policy-bundles/courses/releases', { follows: 0, policy: courses() });
  const bundles = { courses: { active_revision: '1' } };
  await rig.must('POST', '/policy-status', { labels: { id: 'a consumer' }, bundles });
  return { keys: (await rig.must('GET', '/policy-keys')).map(({ publicKey }) => publicKey) };
}

/** Its instance keeps a version 2 profile and masking rules. */
export async function makeMaskedDump(rig: Rig) {
  const clinic = await newClinic();
  const profile = asVersion2(parseProfile({}));
  const tenantId = await register(rig, clinic, { profile, masking: RULES });
  const { id } = await new Scene(rig).run('/migrations/tenant-dump', { tenantId, mask: true });
  return { db: clinic.db, facts: { tenantId, jobId: id } };
}

export async function eraseWithService(rig: Rig) {
  const schema = `CREATE TABLE invoice (id int PRIMARY KEY, tenant_id text, note text, at timestamptz);
    INSERT INTO invoice VALUES (2, 'GLB', 'A neighbour', '2026-01-01Z');`;
  const billing = await newRowStore(schema, ['invoice']);
  await billing.run(
    `INSERT INTO invoice VALUES (1, 'ACM', E'é\\t\\n', '2026-02-03 04:05:06.789Z')`,
  );
  const rows = { ACM: await billing.rowsOf('ACM'), GLB: await billing.rowsOf('GLB') };
  const database = await newDatabase({
    customer: ['ACM', 'GLB'].map((code) => ({ code, name: code })),
  });
  const tenantId = await register(rig, database, { services: { billing: billing.settings } });
  const request = { tenantId, eraseServices: true };
  const { id } = await new Scene(rig).run('/migrations/tenant-delete', request);
  return { db: database.db, facts: { tenantId, jobId: id, schema, rows } };
}
