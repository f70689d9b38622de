// Signals and updates as anyone may send them from Temporal's Web UI.
import { Worker } from '@temporalio/worker';
import { retentionWorkflowId } from '../../src/client/temporal.js';
import { loadWorkflowBundle } from '../../src/runtime/workflow-bundle.js';
import { addRegions, approve, requestMove } from '../moves/moves.js';
import { ControlPlane } from '../support/control-plane.js';
import { uniqueName } from '../support/databases.js';

let plane;
let move;
let handle;

const counts = { phase: 'copy', documents: 1 };

beforeAll(async () => {
  plane = await ControlPlane.start();
  move = await requestMove(plane, (await addRegions(plane)).request);
  handle = plane.temporal.workflow.getHandle(move.id);
});

async function sendBytes(workflowId, signalName) {
  for (const encoding of ['json/plain', 'binary/protobuf']) {
    const payload = { metadata: { encoding: Buffer.from(encoding) }, data: Buffer.from('{oops') };
    await plane.temporal.workflowService.signalWorkflowExecution({
      namespace: plane.temporal.options.namespace,
      workflowExecution: { workflowId },
      signalName,
      input: { payloads: [payload] },
      requestId: uniqueName(),
    });
  }
}

test.each([
  ['self_approval', { approver: 'the operator\u200b' }],
  ['self_approval', { approver: '\u2060THE\u00a0 oper\u00adator\ufe0f\u3164' }],
  ['self_approval', { approver: 'ｔhe operator\u{e0041}\u2800' }],
  ['invalid_request', { approver: '\u200b' }],
  ['invalid_request', { approver: 'ann', reason: 'x'.repeat(100_000) }],
  ['invalid_request', { approver: ['ann'] }],
  ['invalid_request', null],
])('decision %# is refused as %s', async (type, decision) => {
  const update = handle.executeUpdate('approve', { args: [decision] });
  await expect(update).rejects.toMatchObject({ cause: { type } });
});

test('bad signals do nothing to a job, or to the copy that it retains', async () => {
  const held = plane.traps.holdBefore('copyServices');
  await approve(plane, move);
  const release = await held;
  const before = await handle.query('status');
  const { step } = before;
  const bad = {
    progress: [
      150,
      ...[150, 100, -5, '50', 1e308, null].map((progress) => ({ step, progress, counts })),
      { step, progress: 50, counts: { phase: { toString: 1 }, documents: 1 } },
    ],
    view: [
      { revision: 1e9, status: 'succeeded', progress: 150, steps: [] },
      { revision: 1e9, steps: [null], deadline: 1e308 },
      { deadline: 1 },
    ],
    pause: [150, 'now', [], { recorded: 'no' }],
    unknown: [1],
  };
  for (const [name, payloads] of Object.entries(bad)) {
    for (const payload of payloads) await handle.signal(name, payload);
    await sendBytes(move.id, name);
  }
  expect(await handle.query('status')).toMatchObject({ status: 'running', counts: null });
  expect((await handle.query('status')).progress).toBe(before.progress);
  release();
  expect(await handle.result()).toMatchObject({ jobId: move.id });
  expect((await plane.get(`/jobs/${move.id}`)).status).toBe('succeeded');
  const workflowBundle = await loadWorkflowBundle();
  await Worker.runReplayHistory({ workflowBundle }, await handle.fetchHistory(), move.id);

  const retention = plane.temporal.workflow.getHandle(retentionWorkflowId(move.id));
  const copy = await plane.get(`/retained-copies/${move.id}`);
  await retention.signal('purge_now', { dryRun: true });
  await sendBytes(retention.workflowId, 'purge_now');
  await retention.cancel();
  expect(await retention.result()).toBe('kept');
  expect(await plane.get(`/retained-copies/${move.id}`)).toEqual({ ...copy, status: 'kept' });
});
