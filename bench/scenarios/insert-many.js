import { checkCopy, CODE, INDEX, fewAtOnce } from '../tenant.js';

const BATCH_SIZE = 1000;

/** The script that people write: four collections at once, with no checks. */
export const insertMany = {
  name: 'insert-many',
  title: 'find, then insertMany',
  isBaseline: true,
  async run(rig) {
    const { collections, documents } = rig.source;
    const { db } = rig.newDatabase(rig.targetServer);
    const seconds = await rig.time(() =>
      fewAtOnce(collections, (name) =>
        copy(rig.source.db.collection(name), db.collection(name), rig.signal),
      ),
    );
    await checkCopy(db, CODE, documents, collections);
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
