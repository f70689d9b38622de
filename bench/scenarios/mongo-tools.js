import { findOnPath, runProgram } from '../../dist/dev/servers/programs.js';
import { checkCopy, CODE, fewAtOnce, AT_ONCE } from '../tenant.js';
import { userSeconds } from '../usage.js';

export const mongoTools = {
  name: 'mongodump',
  title: 'mongodump --query, then mongorestore',
  whyNot: () =>
    !(findOnPath('mongodump') && findOnPath('mongorestore')) &&
    'mongodump and mongorestore are not both on the PATH',

  async run(rig) {
    const { source, targetServer, signal } = rig;
    const target = rig.newDatabase(targetServer);
    const directory = await rig.newDirectory();
    // mongorestore can ignore a SIGTERM.
    const options = { signal, killSignal: 'SIGKILL' };
    const tool = (name, ...args) => runProgram(name, ['--quiet', ...args], options);
    const query = JSON.stringify({ tenantId: CODE });

    const usedBefore = await userSeconds('self', 'children');
    const seconds = await rig.time(async () => {
      // --query takes one collection, so there is a process for each.
      await fewAtOnce(source.collections, (name) =>
        tool('mongodump', '--uri', source.uri, '-c', name, '--query', query, '--out', directory),
      );
      await tool(
        'mongorestore',
        ...['--uri', targetServer.uri, '--dir', directory],
        ...['--nsFrom', `${source.name}.*`, '--nsTo', `${target.name}.*`],
        `--numParallelCollections=${AT_ONCE}`,
        `--numInsertionWorkersPerCollection=${Math.ceil(AT_ONCE / source.collections.length)}`,
      );
    });
    const cpuSeconds = (await userSeconds('self', 'children')) - usedBefore;
    await checkCopy(target.db, CODE, source.documents, source.collections);
    return { seconds, cpuSeconds };
  },
};
