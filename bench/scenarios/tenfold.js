import { tenfold } from '../shapes.js';
import { cloneInOneDatabase, timeClone } from './clone.js';

const usualSize = {
  ...cloneInOneDatabase,
  name: 'tenfold-usual',
  title: 'Verified clone in one database',
  peer: undefined,
};

const tenTimes = {
  name: 'tenfold-clone',
  title: 'The same at ten times the size, compared by document',
  peer: usualSize.name,
  // Its tenant takes minutes to build, and the clone changes it.
  runsOnce: true,
  async run(rig) {
    const source = { ...rig.newDatabase(rig.sourceServer), ...tenfold(rig.documents) };
    await source.build(source.db);
    const result = await timeClone(rig, source);
    const { items } = await rig.api.jobs.logs(result.job.id);
    const hasSpilled = items.some(({ message }) => message.includes('spilled to LMDB'));
    const note = `The LMDB spill was ${hasSpilled ? 'in use' : 'not needed'}.`;
    return { ...result, documents: source.documents, note };
  },
};

export const tenfoldScenarios = [usualSize, tenTimes];
