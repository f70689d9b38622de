import { findOnPath, runProgram } from '../../dist/dev/servers/programs.js';
import { checkCopy, CODE, COLLECTIONS } from '../tenant.js';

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
    const tool = (name, ...args) => runProgram(name, ['--quiet', ...args], { signal });
    const query = JSON.stringify({ tenantId: CODE });

    const seconds = await rig.time(async () => {
      // --query takes one collection, so there is a process for each, all at once.
      await Promise.all(
        COLLECTIONS.map((name) =>
          tool('mongodump', '--uri', source.uri, '-c', name, '--query', query, '--out', directory),
        ),
      );
      await tool(
        'mongorestore',
        ...['--uri', targetServer.uri, '--dir', directory],
        ...['--nsFrom', `${source.name}.*`, '--nsTo', `${target.name}.*`],
        `--numParallelCollections=${COLLECTIONS.length}`,
      );
    });
    await checkCopy(target.db, CODE, rig.documents);
    return { seconds };
  },
};
