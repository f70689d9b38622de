import { CODE, COLLECTIONS } from '../tenant.js';
import { timeClone } from './clone.js';

/** A document has five texts of its own: a title, a description and three tags. */
const RULES = {
  title: 'text',
  ...Object.fromEntries(
    ['description', 'tags', 'createdAt', 'number', 'amount', 'links.kind'].map((path) => [
      path,
      'keep',
    ]),
  ),
};
const MASKING = {
  customer: { name: 'name' },
  ...Object.fromEntries(COLLECTIONS.map((name) => [name, RULES])),
};

const plain = {
  name: 'masking-plain',
  title: 'Verified clone to another server',
  run: (rig) => cloneOnNewWorker(rig, false),
};

const masked = {
  name: 'masking-masked',
  title: 'The same, with a fifth of its text fields masked',
  peer: plain.name,
  run: (rig) => cloneOnNewWorker(rig, true),
};

export const maskedScenarios = [plain, masked];

/** A process's peak memory only rises, so each clone gets a worker of its own. */
async function cloneOnNewWorker(rig, mask) {
  const { source } = rig;
  const target = rig.newDatabase(rig.targetServer);
  await rig.restartWorker();
  const result = await timeClone(rig, { ...source, masking: MASKING }, target, { mask });
  const real = await source.db.collection('order').findOne({ tenantId: CODE });
  const copy = await target.db.collection('order').findOne({ _id: real._id });
  if ((copy.title !== real.title) !== mask || copy.description !== real.description)
    throw new Error('The clone is not masked as it was asked to be.');
  return { ...result, peakBytes: await rig.worker.peakBytes() };
}
