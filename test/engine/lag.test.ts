import { setTimeout as sleep } from 'node:timers/promises';
import { MongoClient } from 'mongodb';
import { threeMemberSet } from '../faults/servers.js';
import { afterTestFile } from '../support/cleanup.js';
import { waitUntil } from '../support/wait.js';
import { importRequest, newDatabase, newWork, runImport, staged } from './engine.js';

const ROWS = 10_000;

test('an import slows down while a secondary lags, and speeds up once it has caught up', async () => {
  const rows = Array.from({ length: ROWS }, () => ({ tenantId: 'ACM' }));
  const dump = await staged(await newDatabase({ row: rows }));
  const { uri } = await threeMemberSet();
  const client = new MongoClient(uri);
  const { hosts, primary } = await client.db('admin').command({ hello: 1 });
  const address = hosts.find((host) => host !== primary);
  const secondary = new MongoClient(`mongodb://${address}`, { directConnection: true });
  afterTestFile(() => Promise.all([client.close(), secondary.close()]));
  const plain = { name: 'lag', client, db: client.db('lag'), uri: `mongodb://${primary}/lag` };
  const target = await newDatabase({ row: [{ tenantId: 'ZED' }] }, { plain });

  const hasLogged = (text) => work.logs.some((line) => line.includes(text));
  const batches = [];
  let isWriting = false;
  const work = newWork({
    maxLagMs: 2000,
    progress: ({ phase }) => void (isWriting = phase === 'import'),
    largestBatch: () => (isWriting && !hasLogged('Back to full speed') ? 1 : ROWS),
    // This keeps the import going for as long as the test needs it.
    async pace() {
      batches.push(performance.now());
      if (!hasLogged('Slowing down')) await sleep(50);
    },
  });
  // A member that has only just synced refuses this, until it has a stable checkpoint.
  await waitUntil(() =>
    secondary
      .db('admin')
      .command({ fsync: 1, lock: true })
      .catch((error) => {
        if (!error.message.includes('stable timestamp')) throw error;
      }),
  );
  const imported = runImport(dump, target, importRequest(), work);
  imported.catch(() => {});

  await waitUntil(() => hasLogged('Slowing down'));
  const slowedAt = batches.length;
  await waitUntil(() => batches.length >= slowedAt + 3);
  expect(batches[slowedAt + 2] - batches[slowedAt]).toBeGreaterThan(450);

  await secondary.db('admin').command({ fsyncUnlock: 1 });
  expect((await imported).verification.passed).toBe(true);
  expect(hasLogged('Back to full speed')).toBe(true);
  expect(await target.db.collection('row').countDocuments({ tenantId: 'NEW' })).toBe(ROWS);
  expect(await target.all('row', { tenantId: 'ZED' })).toHaveLength(1);
});
