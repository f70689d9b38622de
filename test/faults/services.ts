// Beside the table: the steps that only a tenant with other services has.
import { newDatabase } from '../engine/engine.js';
import { addInstance } from '../moves/moves.js';
import { eraseAndRestoreHalting } from '../services/half-way.js';
import { newRowStore, startFileStores } from '../services/stores.js';
import { ControlPlane } from '../support/control-plane.js';
import { describeWithS3 } from '../support/s3.js';

describeWithS3("a tenant's services", () => {
  test('are erased, and restored, although a worker is killed half way through each', async () => {
    const plane = await ControlPlane.start({ worker: false });
    const files = await (await startFileStores())({ 'ACM/a': 'ours', 'GLB/a': 'theirs' });
    const billing = await newRowStore(
      `CREATE TABLE account (id int PRIMARY KEY, tenant_id text);
       INSERT INTO account VALUES (1, 'ACM'), (2, 'GLB')`,
      ['account'],
    );
    const codes = ['ACM', 'GLB'];
    const database = await newDatabase({ customer: codes.map((code) => ({ code, name: code })) });
    const services = { billing: billing.settings, files: files.settings };
    const { id: tenantId } = (await addInstance(plane, database, { services })).tenants.ACM;
    const data = () =>
      Promise.all(codes.flatMap((code) => [billing.rowsOf(code), files.objectsOf(code)]));
    const before = await data();

    let doomed;
    await eraseAndRestoreHalting(
      { plane, billing, files, tenantId },
      {
        async prepare() {
          await plane.stopWorkers();
          doomed = plane.spawn('worker', { AWS_EC2_METADATA_DISABLED: 'true' });
        },
        halt: () => doomed.kill('SIGKILL'),
        async goOn(job) {
          await plane.noticeLostWorker(job);
          await plane.startWorker();
        },
      },
    );
    expect(await data()).toEqual(before);
  });
});
