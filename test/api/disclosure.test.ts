import { newDatabase } from '../engine/engine.js';
import { CLONE, cloneRequest } from '../jobs/jobs.js';
import { ControlPlane } from '../support/control-plane.js';

const IBAN = 'DE89370400440532013000';

let plane;
let instance;

const textOf = async (path, role) => {
  const body = await plane.must('GET', path, undefined, { role });
  return Buffer.isBuffer(body) ? body.toString() : JSON.stringify(body);
};

beforeAll(async () => {
  plane = await ControlPlane.start();
  const database = await newDatabase({
    customer: ['ACM', 'GLB'].map((code) => ({ code, name: code })),
    account: [
      { tenantId: 'ACM', iban: IBAN },
      { tenantId: 'GLB', iban: 'other' },
    ],
  });
  await database.db.collection('account').createIndex({ iban: 1 }, { unique: true });
  instance = await plane.addInstance(database);
});

test('only operators and admins read the data that an error quotes', async () => {
  const { id, error } = await plane.run(CLONE, cloneRequest(instance), 'failed');
  expect(error.message).toContain(IBAN);
  const jobs = ['/jobs', `/jobs/${id}`, `/jobs/${id}/stream`, `/instances/${instance.id}/jobs`];
  for (const path of jobs) expect(await textOf(path, 'operator')).toContain(IBAN);
  for (const role of ['viewer', 'approver']) {
    for (const path of [...jobs, `/jobs/${id}/logs`, `/jobs/${id}/artifacts`, '/events']) {
      expect(await textOf(path, role)).not.toContain(IBAN);
    }
    expect(await textOf(`/jobs/${id}`, role)).toContain(error.code);
  }

  const errors = [{ collection: 'account', code: error.code, message: error.message }];
  const report = { type: 'tenant_clone', dryRun: false, tenantCode: 'ACM', durationMs: 1 };
  await plane.pool.query(`INSERT INTO job_artifacts VALUES ($1, 'other', $2)`, [
    id,
    { ...report, collections: [], skipped: [], warnings: [], errors },
  ]);
  expect(await textOf(`/jobs/${id}/artifacts`, 'operator')).toContain(IBAN);
  expect(await textOf(`/jobs/${id}/artifacts`, 'viewer')).not.toContain(IBAN);
});

test("an apiUrl's query is never returned, and outlasts an edit that sends it back", async () => {
  const path = `/instances/${instance.id}`;
  const apiUrl = `${plane.instanceApi.url}/?token=hunter2`;
  const shown = (await plane.must('PATCH', path, { apiUrl })).apiUrl;
  expect(shown).toBe(`${plane.instanceApi.url}/?hidden`);
  for (const at of [path, '/instances'])
    expect(await textOf(at, 'viewer')).not.toContain('hunter2');

  await plane.must('PATCH', path, { apiUrl: shown, name: 'renamed' });
  await plane.must('PATCH', path, { region: 'us' });
  const { rows } = await plane.pool.query('SELECT api_url FROM instances');
  expect(rows).toEqual([{ api_url: apiUrl }]);
  const elsewhere = { apiUrl: `${plane.instanceApi.url}/v2?hidden` };
  expect((await plane.call('PATCH', path, elsewhere)).status).toBe(400);
});
