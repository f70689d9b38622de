import { checkCopy, CODE, COLLECTIONS, INDEX } from '../tenant.js';

const BATCH_SIZE = 1000;

/** The script that people write: all four collections at once, with no checks. */
export const insertMany = {
  name: 'insert-many',
  title: 'find, then insertMany',
  async run(rig) {
    const { db } = rig.newDatabase(rig.targetServer);
    const seconds = await rig.time(() =>
      Promise.all(
        COLLECTIONS.map((name) =>
          copy(rig.source.db.collection(name), db.collection(name), rig.signal),
        ),
      ),
    );
    await checkCopy(db, CODE, rig.documents);
    return { seconds };
  },
};

async function copy(from, to, signal) {
  let batch = [];
  for await (const document of from.find({ tenantId: CODE }, { batchSize: BATCH_SIZE })) {
    if (batch.push(document) < BATCH_SIZE) continue;
    signal.throwIfAborted();
    await to.insertMany(batch, { ordered: false });
    batch = [];
  }
  if (batch.length > 0) await to.insertMany(batch, { ordered: false });
  await to.createIndex(INDEX);
}
