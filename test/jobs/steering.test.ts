import { Worker } from '@temporalio/worker';
import { pauseSignal, resumeSignal, retrySignal, statusQuery } from '../../src/client/index.js';
import { loadWorkflowBundle } from '../../src/runtime/workflow-bundle.js';
import { ControlPlane } from '../support/control-plane.js';
import { uniqueName } from '../support/databases.js';
import { waitUntil } from '../support/wait.js';
import { addLargeTenant, CLONE, cloneRequest, injectedFailure, relayTo } from './jobs.js';

const ROWS = 60_000;

let plane;
let source;
let relay;

const handleOf = ({ id }) => plane.temporal.workflow.getHandle(id);
const rowsOf = (request) =>
  source.db.collection('row').countDocuments({ tenantId: request.targetTenantCode });

function startThroughTemporal(request, workflowId = uniqueName('outside')) {
  return plane.temporal.workflow.start('tenant_clone', {
    taskQueue: plane.env.TENANTFLOW_TASK_QUEUE,
    workflowId,
    args: [{ request, requestedBy: 'billing' }],
  });
}

/** Reads a job's stream as it comes. */
async function follow({ id }) {
  const headers = { authorization: `Bearer ${plane.tokens.viewer}` };
  const { body } = await fetch(`${plane.api.url}/api/v1/jobs/${id}/stream`, { headers });
  let text = '';
  const ended = (async () => {
    for await (const chunk of body.pipeThrough(new TextDecoderStream())) text += chunk;
    return text;
  })();
  const states = () =>
    [...text.matchAll(/event: progress\n.*\ndata: (.*)\n/g)].map(([, json]) => JSON.parse(json));
  return { ended, states };
}

async function outlastHeartbeats(job, count: number) {
  const seen = new Set();
  await waitUntil(async () => {
    const [step] = (await handleOf(job).describe()).raw.pendingActivities;
    return seen.add(JSON.stringify(step.lastHeartbeatTime)).size > count;
  });
}

beforeAll(async () => {
  plane = await ControlPlane.start();
  source = await addLargeTenant(plane, ROWS);
  relay = await relayTo(plane, source);
});

test('a pause stops a long step, which shows its counts, stays alive and goes on', async () => {
  const request = cloneRequest(source);
  const held = relay.hold('insert', 'row', 3);
  const job = await plane.post(CLONE, request);
  const stream = await follow(job);
  const release = await held;
  expect((await plane.post(`/jobs/${job.id}/pause`)).status).toBe('paused');
  await waitUntil(async () => (await plane.logOf(job)).includes('Step import is paused'));
  const beforeHeldWrite = await rowsOf(request);
  release();

  const live = await waitUntil(async () => {
    const status = await handleOf(job).query(statusQuery);
    const isCounting = status.counts?.phase === 'import' && status.counts.documents > 1;
    return isCounting && status.status === 'paused' && status;
  });
  expect(live.step).toBe('import');
  const metadata = await handleOf(job).query('__temporal_workflow_metadata');
  expect(metadata.currentDetails).toMatch(/Write the documents.*: [\d,]+ of 60,001 documents/);

  // What was on its way at the pause has landed once the stream counts all that is there.
  const atPause = await waitUntil(async () => {
    const rows = await rowsOf(request);
    const { status, counts } = stream.states().at(-1) ?? {};
    return rows > beforeHeldWrite && status === 'paused' && counts?.documents >= rows && rows;
  });
  await outlastHeartbeats(job, 4);
  expect(await rowsOf(request)).toBe(atPause);
  expect(atPause).toBeLessThan(ROWS);

  await plane.post(`/jobs/${job.id}/resume`);
  const done = await plane.waitFor(job, 'succeeded');
  expect(done.steps.every(({ attempts }) => attempts === 1)).toBe(true);
  expect(await rowsOf(request)).toBe(ROWS);

  const events = await stream.ended;
  const states = stream.states();
  const progress = states.map((state) => state.progress);
  expect(progress).toEqual(progress.toSorted((a, b) => a - b));
  expect(states.at(-1)).toEqual(done);
  expect(events.match(/event: log/g)).toHaveLength(
    (await plane.get(`/jobs/${job.id}/logs`)).length,
  );
});

test('a job that is paused between steps can be cancelled', async () => {
  const held = plane.traps.holdBefore('stageSource');
  const job = await plane.post(CLONE, cloneRequest(source));
  const release = await held;
  await plane.post(`/jobs/${job.id}/pause`);
  release();
  await waitUntil(async () => (await handleOf(job).describe()).raw.pendingActivities.length === 0);
  await plane.post(`/jobs/${job.id}/cancel`);
  const { steps, rollback } = await plane.waitFor(job, 'cancelled');
  expect(rollback).toBe('completed');
  expect(steps[3]).toMatchObject({ name: 'dump', attempts: 0 });
});

describe('another service, with only a Temporal client,', () => {
  test('starts, pauses, resumes and retries a job, which gets the same record', async () => {
    const request = cloneRequest(source, { onFailure: 'hold', excludeCollections: ['row'] });
    const held = plane.traps.holdBefore('createTenant');
    plane.traps.before('compareImport', injectedFailure);
    const handle = await startThroughTemporal(request);
    const job = { id: handle.workflowId };
    const release = await held;
    expect((await plane.call('POST', CLONE, request)).body).toMatchObject({ jobId: job.id });

    await handle.signal(pauseSignal);
    await plane.waitFor(job, 'paused');
    release();
    await handle.signal(resumeSignal);
    await waitUntil(async () => (await handle.query(statusQuery)).status === 'blocked');
    await handle.signal(retrySignal);
    const { createdTenantId } = await handle.result();
    expect(await plane.get(`/jobs/${job.id}`)).toMatchObject({
      status: 'succeeded',
      requestedBy: 'billing',
      createdTenantId,
    });
    // Any other worker must be able to take such a run over from its history.
    const workflowBundle = await loadWorkflowBundle();
    await Worker.runReplayHistory({ workflowBundle }, await handle.fetchHistory(), job.id);
  });

  test("cannot stall a job by sending the steps' own signals with no payload", async () => {
    const handle = await startThroughTemporal(cloneRequest(source, { dryRun: true }));
    await Promise.all([
      handle.signal('progress'),
      handle.signal('view'),
      handle.signal('view', {}),
    ]);
    await handle.result();
    expect((await plane.get(`/jobs/${handle.workflowId}`)).status).toBe('succeeded');
  });

  test.each([
    ['invalid_request', () => cloneRequest(source, { colour: 'red' }), undefined],
    ['invalid_request', () => cloneRequest(source), `../${uniqueName()}`],
    ['invalid_tenant_code', () => cloneRequest(source, { targetTenantCode: '$ne' }), undefined],
    ['tenant_not_found', () => cloneRequest(source, { tenantId: 'nobody' }), undefined],
    ['tenant_code_taken', () => cloneRequest(source, { targetTenantCode: 'GLB' }), undefined],
  ])('is refused with %s as a REST caller is', async (code, request, workflowId) => {
    const handle = await startThroughTemporal(request(), workflowId);
    await expect(handle.result()).rejects.toMatchObject({ cause: { type: code } });
    expect((await plane.get('/jobs')).map(({ id }) => id)).not.toContain(handle.workflowId);
  });
});
