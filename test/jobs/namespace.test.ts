import { ApplicationFailure, Connection } from '@temporalio/client';
import { Worker } from '@temporalio/worker';
import { searchAttributes as ours } from '../../src/client/temporal.js';
import { loadWorkflowBundle } from '../../src/runtime/workflow-bundle.js';
import { afterTestFile } from '../support/cleanup.js';
import { ControlPlane } from '../support/control-plane.js';
import { uniqueName } from '../support/databases.js';
import { servers } from '../support/servers.js';
import { waitUntil } from '../support/wait.js';
import { addLargeTenant, CLONE, cloneRequest } from './jobs.js';

const KEYWORD = 2;

test('jobs run in a namespace that has no room for our search attributes, and use each once it is added', async () => {
  const namespace = uniqueName();
  const connection = await Connection.connect({ address: servers().temporalAddress });
  afterTestFile(() => connection.close());
  const { workflowService, operatorService } = connection;
  const workflowExecutionRetentionPeriod = { seconds: 86_400 };
  await workflowService.registerNamespace({ namespace, workflowExecutionRetentionPeriod });
  const add = (names) => {
    const searchAttributes = Object.fromEntries(names.map((name) => [name, KEYWORD]));
    return waitUntil(() =>
      operatorService.addSearchAttributes({ namespace, searchAttributes }).catch(() => false),
    );
  };
  const remove = (searchAttributes) =>
    operatorService.removeSearchAttributes({ namespace, searchAttributes });
  const others = Array.from({ length: 10 }, (_, index) => `Other${index}`);
  await add(others);

  const plane = await ControlPlane.start({ env: { TEMPORAL_NAMESPACE: namespace } });
  const source = await addLargeTenant(plane, 3);
  const attributesOfNewJob = async () => {
    const job = await plane.run(CLONE, cloneRequest(source, { dryRun: true }));
    const handle = plane.temporal.workflow.getHandle(job.id);
    await handle.result();
    const { searchAttributes } = await handle.describe();
    return Object.keys(searchAttributes).filter((name) => name.startsWith('Tenantflow'));
  };
  expect(await attributesOfNewJob()).toEqual([]);

  // As release 0.1.1 left a namespace that has no room for more.
  const { status, ...older } = ours;
  const olderNames = Object.values(older).map(({ name }) => name);
  await remove(others.slice(0, 4));
  await add(olderNames);
  await waitUntil(async () => (await attributesOfNewJob()).length > 0);
  await plane.stopWorkers();
  await plane.startWorker();
  expect((await attributesOfNewJob()).sort()).toEqual(olderNames.sort());

  await remove(others.slice(4, 5));
  await add([status.name]);
  await waitUntil(async () => (await attributesOfNewJob()).includes(status.name));
});

test('a blocked job can be listed by its status, until it goes on', async () => {
  const plane = await ControlPlane.start();
  const source = await addLargeTenant(plane, 3);
  const listed = async (status) => {
    const query = `${ours.status.name}="${status}" AND TaskQueue="${plane.env.TENANTFLOW_TASK_QUEUE}"`;
    const ids = [];
    for await (const run of plane.temporal.workflow.list({ query })) ids.push(run.workflowId);
    return ids;
  };
  plane.traps.before('createTenant', () =>
    Promise.reject(ApplicationFailure.nonRetryable('Broken by the test.')),
  );
  const job = await plane.run(CLONE, cloneRequest(source, { onFailure: 'hold' }), 'blocked');
  await waitUntil(async () => (await listed('blocked')).includes(job.id));

  await plane.post(`/jobs/${job.id}/retry`);
  await waitUntil(async () => (await listed('succeeded')).includes(job.id));
  expect(await listed('blocked')).toEqual([]);
  const history = await plane.temporal.workflow.getHandle(job.id).fetchHistory();
  await Worker.runReplayHistory({ workflowBundle: await loadWorkflowBundle() }, history, job.id);
});

test('a namespace that does not exist stops the start, and names the setting', async () => {
  const env = { TEMPORAL_NAMESPACE: uniqueName() };
  await expect(ControlPlane.start({ env })).rejects.toThrow('TEMPORAL_NAMESPACE');
});
