import { Connection } from '@temporalio/client';
import { afterTestFile } from '../support/cleanup.js';
import { ControlPlane } from '../support/control-plane.js';
import { uniqueName } from '../support/databases.js';
import { servers } from '../support/servers.js';
import { waitUntil } from '../support/wait.js';
import { addLargeTenant, CLONE, cloneRequest } from './jobs.js';

const KEYWORD = 2;

test('jobs run in a namespace that has no room for our search attributes', async () => {
  const namespace = uniqueName();
  const connection = await Connection.connect({ address: servers().temporalAddress });
  afterTestFile(() => connection.close());
  const workflowExecutionRetentionPeriod = { seconds: 86_400 };
  await connection.workflowService.registerNamespace({
    namespace,
    workflowExecutionRetentionPeriod,
  });
  const others = Array.from({ length: 10 }, (_, index) => [`Other${index}`, KEYWORD]);
  const searchAttributes = Object.fromEntries(others);
  await waitUntil(() =>
    connection.operatorService
      .addSearchAttributes({ namespace, searchAttributes })
      .catch(() => false),
  );

  const plane = await ControlPlane.start({ env: { TEMPORAL_NAMESPACE: namespace } });
  const job = await plane.run(CLONE, cloneRequest(await addLargeTenant(plane, 3)));
  const run = await plane.temporal.workflow.getHandle(job.id).describe();
  expect(Object.keys(run.searchAttributes).join()).not.toContain('Tenantflow');
});

test('a namespace that does not exist stops the start, and names the setting', async () => {
  const env = { TEMPORAL_NAMESPACE: uniqueName() };
  await expect(ControlPlane.start({ env })).rejects.toThrow('TEMPORAL_NAMESPACE');
});
