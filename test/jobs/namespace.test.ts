import { Connection } from '@temporalio/client';
import { searchAttributes as ours } from '../../src/client/temporal.js';
import { afterTestFile } from '../support/cleanup.js';
import { ControlPlane } from '../support/control-plane.js';
import { uniqueName } from '../support/databases.js';
import { servers } from '../support/servers.js';
import { waitUntil } from '../support/wait.js';
import { addLargeTenant, CLONE, cloneRequest } from './jobs.js';

const KEYWORD = 2;

test('jobs run in a namespace that has no room for our search attributes, and use them once they are added', async () => {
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
  const source = await addLargeTenant(plane, 3);
  const isSearchable = async () => {
    const job = await plane.run(CLONE, cloneRequest(source, { dryRun: true }));
    const run = await plane.temporal.workflow.getHandle(job.id).describe();
    return Object.keys(run.searchAttributes).join().includes('Tenantflow');
  };
  expect(await isSearchable()).toBe(false);

  const { operatorService } = connection;
  await operatorService.removeSearchAttributes({
    namespace,
    searchAttributes: Object.keys(searchAttributes),
  });
  const added = Object.values(ours).map(({ name }) => [name, KEYWORD]);
  await waitUntil(() =>
    operatorService
      .addSearchAttributes({ namespace, searchAttributes: Object.fromEntries(added) })
      .catch(() => false),
  );
  await waitUntil(isSearchable);
});

test('a namespace that does not exist stops the start, and names the setting', async () => {
  const env = { TEMPORAL_NAMESPACE: uniqueName() };
  await expect(ControlPlane.start({ env })).rejects.toThrow('TEMPORAL_NAMESPACE');
});
