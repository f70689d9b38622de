// node test/upgrade/record-early-contract.js COMMIT
// Releases 0.1.0 and 0.1.1 recorded no contract, and had no schemas for their events. This runs the
// commit's own code: for its OpenAPI document, and on a bare and a full job for each of its events.
import { execSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { createJiti } from 'jiti';

const folder = mkdtempSync(join(tmpdir(), 'tenantflow-release-'));
execSync(`git archive ${process.argv[2]} src package.json | tar -x -C ${folder}`);
symlinkSync(resolve('node_modules'), join(folder, 'node_modules'));
const jiti = createJiti(join(folder, 'index.js'), { fsCache: false });
const { routes } = await jiti.import('./src/api/routes/index.ts');
const { openApiDocument } = await jiti.import('./src/api/openapi.ts');
const { changeJob } = await jiti.import('./src/store/jobs.ts');
const { announceMove, announceFailedMove } = await jiti.import('./src/jobs/moves.ts');
const document = openApiDocument(routes);
rmSync(folder, { recursive: true });

const nullable = `step tenantId tenantCode sourceInstanceId targetInstanceId createdTenantId
  targetTenantCode`.split(/\s+/);
const all = (value) => Object.fromEntries(nullable.map((field) => [field, value]));
const error = { code: 'x', message: 'x' };
const move = { movers: [{ id: 'x', code: 'x' }], switchedAt: 'x', freezeMs: 0.5 };
const pending = { status: 'pending', expiresAt: 'x' };
const approved = { ...pending, status: 'approved', approver: 'x', decidedAt: 'x', reason: 'x' };
const common = {
  id: 'x',
  type: 'x',
  status: 'running',
  dryRun: false,
  rollback: 'x',
  requestedBy: 'x',
};
const bare = { ...common, ...all(null), error: null, rollbackError: null, memo: { move } };
const full = {
  ...common,
  ...all('x'),
  error,
  rollbackError: error,
  memo: { move, approval: approved },
};

const samples = {};
for (const job of [bare, full, { ...full, memo: { move, approval: pending } }]) {
  const query = (text, values) => {
    if (text.includes('INSERT INTO events'))
      (samples[values[0]] ??= []).push(JSON.parse(values[2]));
    return Promise.resolve({ rows: [{ ...job, region: 'x' }] });
  };
  const sql = { query, release() {}, connect: () => sql };
  for (const status of ['succeeded', 'failed', 'cancelled', 'blocked', 'awaiting_approval']) {
    await changeJob(sql, job.id, (now) => void (now.status = status));
  }
  const moving = { ...job, sourceInstanceId: 'x', targetInstanceId: 'x' };
  await announceMove(sql, moving);
  await announceFailedMove(sql, moving);
}

function schemaOf(values) {
  const type = [...new Set(values.map((value) => (value === null ? 'null' : typeof value)))];
  const objects = values.filter((value) => value !== null && typeof value === 'object');
  if (objects.length === 0) return { type };
  const names = [...new Set(objects.flatMap(Object.keys))];
  const valuesOf = (name) => objects.filter((each) => name in each).map((each) => each[name]);
  const object = {
    type: 'object',
    properties: Object.fromEntries(names.map((name) => [name, schemaOf(valuesOf(name))])),
    required: names.filter((name) => valuesOf(name).length === objects.length),
  };
  return type.includes('null') ? { anyOf: [object, { type: 'null' }] } : object;
}

const events = Object.entries(samples).map(([type, values]) => [type, schemaOf(values)]);
const target = `test/fixtures/contracts/${document.info.version}`;
mkdirSync(target, { recursive: true });
writeFileSync(join(target, 'openapi.json'), JSON.stringify(document), { flag: 'wx' });
writeFileSync(join(target, 'events.json'), JSON.stringify(Object.fromEntries(events)), {
  flag: 'wx',
});
