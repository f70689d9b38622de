// Takes every workflow along its scenarios, and gives the histories that Temporal kept.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import pLimit from 'p-limit';
import { Cell } from '../faults/cell.js';
import { KINDS } from '../faults/kinds.js';
import { eventually, patiently } from '../faults/patience.js';
import { Rig } from '../faults/rig.js';
import { Scene } from '../faults/scene.js';
import { afterTestFile, newDirectory } from '../support/cleanup.js';
import { uniqueName } from '../support/databases.js';

const { historyToJSON } = await globalThis.importOutsideJest('@temporalio/common/lib/proto-utils');

const MOVE = '/migrations/tenant-residency';
const EXAMPLE = fileURLToPath(
  new URL('../../examples/external-service/worker.js', import.meta.url),
);

/** Each scenario gives the id of its job, which then ends with that status. */
type Scenario = [name: string, status: string, run: (rig: Rig) => Promise<string>];

async function started(rig: Rig, place) {
  const cell = new Cell(rig, place);
  await cell.park();
  cell.isStruck = true;
  return cell;
}

/** Lets the job run, acts when it has come to the place or is blocked, and lets it end. */
function scenario(place, act: (cell: Cell) => unknown = () => {}) {
  return async (rig: Rig) => {
    const cell = await started(rig, place);
    if (!place.moment) await cell.settled();
    await act(cell);
    rig.worker.release(cell.jobId);
    await patiently(async () => (await rig.statusOf(cell.jobId)) !== 'blocked');
    await cell.settled();
    return cell.jobId;
  };
}

const IN_IMPORT = { job: 'clone', step: 'import', moment: 'write' };
const HELD = { job: 'clone', step: 'undo none', request: { onFailure: 'hold' } };
const hasSignal = (name) => (event) =>
  event.workflowExecutionSignaledEventAttributes?.signalName === name;

async function requestMove(rig: Rig, { services = undefined, ...request } = {}) {
  const scene = new Scene(rig);
  await Promise.all([scene.addSource(), scene.addTarget()]);
  for (const { id } of services ? scene.instances : []) {
    await rig.must('PATCH', `/instances/${id}`, { services });
  }
  const body = { tenantId: scene.tenantId, targetInstanceId: scene.target.id, ...request };
  const { id } = await rig.must('POST', MOVE, body);
  await patiently(async () => (await rig.statusOf(id)) === 'awaiting_approval');
  return { id, scene, workflow: rig.temporal.workflow.getHandle(id) };
}

async function externalService(rig: Rig) {
  const taskQueue = uniqueName('documents');
  const worker = spawn(process.execPath, [EXAMPLE, await newDirectory(), taskQueue], {
    env: { TEMPORAL_ADDRESS: rig.env.TEMPORAL_ADDRESS },
    stdio: 'ignore',
  });
  const exited = once(worker, 'exit');
  afterTestFile(() => (worker.kill('SIGKILL'), exited));
  const queue = { namespace: 'default', taskQueue: { name: taskQueue }, taskQueueType: 2 };
  await patiently(
    async () => (await rig.temporal.workflowService.describeTaskQueue(queue)).pollers.length,
  );
  return { documents: { kind: 'external', taskQueue } };
}

const SCENARIOS: Scenario[] = [
  ...Object.keys(KINDS).flatMap((job): Scenario[] => [
    [`${job} succeeds`, 'succeeded', scenario({ job, step: 'none' })],
    [`${job} fails and is undone`, 'failed', scenario({ job, step: 'undo none' })],
  ]),
  ['a dry run', 'succeeded', scenario({ job: 'clone', step: 'none', request: { dryRun: true } })],
  ['cancelled in a step', 'cancelled', scenario(IN_IMPORT, (cell) => cell.steer('cancel'))],
  ['blocked and retried', 'succeeded', scenario(HELD, (cell) => cell.steer('retry'))],
  ['blocked and cancelled', 'cancelled', scenario(HELD, (cell) => cell.steer('cancel'))],
  [
    'paused through Temporal, and resumed',
    'succeeded',
    scenario(IN_IMPORT, async (cell) => {
      await patiently(async () =>
        (await cell.workflow.fetchHistory()).events.some(hasSignal('progress')),
      );
      await cell.workflow.signal('pause');
      await patiently(async () => (await cell.job()).status === 'paused');
      await cell.steer('resume');
    }),
  ],
  [
    'terminated, and undone by a new run',
    'failed',
    scenario(IN_IMPORT, async (cell) => {
      await cell.workflow.terminate();
      await cell.rig.schedule('settle').trigger();
      await cell.settled();
    }),
  ],
  [
    'over its freeze budget',
    'failed',
    scenario(
      { job: 'live_move', step: 'freeze', moment: 'call', request: { freezeBudgetSeconds: 2 } },
      (cell) => patiently(async () => (await cell.story()).includes('Undid freeze')),
    ),
  ],
  [
    'rejected',
    'failed',
    async (rig) => {
      const { id } = await requestMove(rig);
      await rig.must('POST', `/jobs/${id}/reject`, {}, 'approver');
      return id;
    },
  ],
  ['waiting for approval', 'awaiting_approval', async (rig) => (await requestMove(rig)).id],
  [
    'approved through Temporal, with an external service, and its copy kept',
    'succeeded',
    async (rig) => {
      const services = await externalService(rig);
      const { id, scene, workflow } = await requestMove(rig, {
        services,
        freezeBudgetSeconds: 600,
      });
      await workflow.executeUpdate('approve', { args: [{ approver: 'legal' }] });
      await scene.follow(id, { mayApprove: () => false });
      await rig.temporal.workflow.getHandle(`retain-${id}`).cancel();
      return id;
    },
  ],
  [
    'started through Temporal',
    'succeeded',
    async (rig) => {
      const scene = new Scene(rig);
      await scene.addSource();
      const { workflowId } = await rig.temporal.workflow.start('tenant_dump', {
        workflowId: uniqueName('outside'),
        taskQueue: rig.env.TENANTFLOW_TASK_QUEUE,
        args: [{ request: { tenantId: scene.tenantId }, requestedBy: 'another service' }],
      });
      return workflowId;
    },
  ],
];

/** Gives each scenario's name by its job's id. */
export async function runScenarios(rig: Rig) {
  const run = async ([name, status, begin]: Scenario) => {
    const id = await begin(rig);
    await patiently(async () => [status, 'failed', 'succeeded'].includes(await rig.statusOf(id)));
    const { status: reached, error } = await rig.must('GET', `/jobs/${id}`);
    expect({ name, status: reached, error }).toMatchObject({ name, status });
    if (status !== 'awaiting_approval') {
      await rig.temporal.workflow
        .getHandle(id)
        .result()
        .catch(() => {});
    }
    return [id, name] as const;
  };
  const limit = pLimit(6);
  return new Map(await Promise.all(SCENARIOS.map((each) => limit(run, each))));
}

/** Every run of the named jobs. Of the other workflows, one run for each shape of history. */
export async function historiesOf(rig: Rig, names: Map<string, string>) {
  const query = `TaskQueue = '${rig.env.TENANTFLOW_TASK_QUEUE}'`;
  const runs = await eventually(async () => {
    const listed = [];
    for await (const run of rig.temporal.workflow.list({ query })) listed.push(run);
    expect(listed.map(({ workflowId }) => workflowId)).toEqual(
      expect.arrayContaining([...names.keys()]),
    );
    return listed;
  });
  const kept = new Map();
  for (const { workflowId, runId, type } of runs) {
    const history = await rig.temporal.workflow.getHandle(workflowId, runId).fetchHistory();
    const name = names.get(workflowId);
    const shape = `${type} ${history.events.map(({ eventType }) => eventType)}`;
    kept.set(name ? runId : shape, {
      type,
      course: name ?? 'beside the others',
      workflowId,
      history: JSON.parse(historyToJSON(history), withoutThisMachine),
    });
  }
  return [...kept.values()];
}

/** An identity is a process id and a host name, and a worker's own queues are named after it. */
function withoutThisMachine(key: string, value) {
  if (key === 'stackTrace') return undefined;
  if (typeof value !== 'string') return value;
  return /identity$/i.test(key) || /^\d+@/.test(value) ? 'a process' : value;
}
