import { timeClone } from './clone.js';

/** It clones in the source itself, which is too large to copy first, so the source is built anew. */
export const tenfoldClone = {
  name: 'tenfold-clone',
  title: 'Verified clone in one database, every id replaced',
  async run(rig) {
    const source = await rig.takeSource();
    const result = await timeClone(rig, source);
    const { items } = await rig.api.jobs.logs(result.job.id);
    const hasSpilled = items.some(({ message }) => message.includes('spilled to LMDB'));
    return { ...result, note: `The LMDB spill was ${hasSpilled ? 'in use' : 'not needed'}.` };
  },
};
