import { linkedTenant } from '../linked-tenant.js';
import { timeClone } from './clone.js';

/** The tenant has a quarter of the benchmark's size, and the neighbour ten times the tenant's. */
const SIZE = 1 / 4;
const NEIGHBOUR_SIZE = 10 * SIZE;

const keyed = scenario('linked-keyed', 'Verified clone, a key in every document', {
  hasKeys: true,
});
const usual = scenario('linked-usual', 'The same, three links deep', { peer: keyed.name });
const tenTimes = scenario(
  'linked-tenfold',
  'That tenant at ten times the size, compared by document',
  {
    peer: usual.name,
    times: 10,
  },
);

export const linkedScenarios = [keyed, usual, tenTimes];

function scenario(name, title, { peer, hasKeys, times = 1 }) {
  let source;
  return {
    name,
    title,
    peer,
    async run(rig) {
      const [documents, neighbours] = [times * SIZE, NEIGHBOUR_SIZE].map((part) => part * rig.size);
      source ??= await rig.newTenant(linkedTenant({ documents, neighbours, hasKeys }));
      // The kernel's high-water mark is for a process's whole life.
      await rig.restartWorker();
      const target = { ...rig.newDatabase(rig.targetServer), profile: source.profile };
      const result = await timeClone(rig, source, target);
      return { ...result, documents: source.documents, peakBytes: await rig.worker.peakBytes() };
    },
  };
}
