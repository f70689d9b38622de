// MongoDB as it is deployed: sets of several members, and routers. All of it listens on loopback.
import { join } from 'node:path';
import { MongoClient } from 'mongodb';
import { cached } from '../../src/dev/servers/cache.js';
import { locateMongo } from '../../src/dev/servers/mongodb.js';
import { choosePort, knock, LOOPBACK } from '../../src/dev/servers/ports.js';
import { startServer } from '../../src/dev/servers/process.js';
import { findOnPath, runProgram } from '../../src/dev/servers/programs.js';
import { newDatabase } from '../engine/engine.js';
import { afterTestFile, newDirectory } from '../support/cleanup.js';
import { uniqueName } from '../support/databases.js';
import { waitUntil } from '../support/wait.js';

async function start(program: string, flagsIn: (directory: string) => string[]) {
  const [directory, port] = [await newDirectory(), await choosePort()];
  const args = [
    ...['--bind_ip', LOOPBACK, '--port', `${port}`, '--nounixsocket', ...flagsIn(directory)],
    ...['--setParameter', 'enableTestCommands=1'],
  ];
  const launch = { title: 'MongoDB', program, args, logFile: join(directory, 'log') };
  const server = await startServer({ ...launch, stopSignal: 'SIGKILL' }, () => knock(port));
  afterTestFile(() => server.stop());
  const host = `${LOOPBACK}:${port}`;
  const client = new MongoClient(`mongodb://${host}`, { directConnection: true });
  afterTestFile(() => client.close());
  return { host, admin: client.db('admin'), stop: () => server.stop() };
}

/** A primary, and a further member for each of `others`, which are their settings. */
export async function newReplicaSet(others: object[], { program = '', flags = [] } = {}) {
  program ||= await locateMongo({});
  const common = ['--replSet', 'set', '--wiredTigerCacheSizeGB', '0.25', '--oplogSize', '100'];
  const settings = [{}, ...others.map((one) => ({ priority: 0, ...one }))];
  const members = [];
  while (members.length < settings.length)
    members.push(await start(program, (directory) => ['--dbpath', directory, ...common, ...flags]));
  const [{ admin, host }] = members;
  await admin.command({
    replSetInitiate: {
      _id: 'set',
      members: members.map((member, _id) => ({ _id, host: member.host, ...settings[_id] })),
    },
  });
  await waitUntil(async () => {
    const { members: states } = await admin.command({ replSetGetStatus: 1 });
    const isUp = ({ stateStr }) => ['PRIMARY', 'SECONDARY', 'ARBITER'].includes(stateStr);
    return states.every(isUp) && (await admin.command({ hello: 1 })).isWritablePrimary;
  });
  return { members, admin, place: (data) => placeAt(host, 'replicaSet=set', data) };
}

/** Two routers in one address, in front of one set that is both their config server and their shard. */
export async function newCluster() {
  const bin = await binariesWithRouter();
  // A router gives a change only once every part of the cluster has written something later.
  const flags = ['--configsvr', '--setParameter', 'periodicNoopIntervalSecs=1'];
  const set = await newReplicaSet([], { program: join(bin, 'mongod'), flags });
  const router = () =>
    start(join(bin, 'mongos'), () => ['--configdb', `set/${set.members[0].host}`]);
  const routers = [await router(), await router()];
  await routers[0].admin.command({ transitionFromDedicatedConfigServer: 1 });
  const hosts = routers.map(({ host }) => host).join();
  return { routers, place: (data) => placeAt(hosts, 'localThresholdMS=10000', data) };
}

async function binariesWithRouter() {
  if (!findOnPath('micromamba')) throw new Error('Put micromamba on the PATH, to get mongos.');
  const home = await cached('mongodb-8-conda', async (directory) => {
    const where = ['-p', join(directory, 'env'), '-c', 'conda-forge'];
    await runProgram('micromamba', ['create', '-y', '-q', ...where, 'mongodb>=8']);
  });
  return join(home, 'env/bin');
}

async function placeAt(hosts: string, options: string, data = {}) {
  const name = uniqueName();
  const uri = `mongodb://${hosts}/${name}?${options}&serverSelectionTimeoutMS=120000`;
  const client = await MongoClient.connect(uri);
  afterTestFile(() => client.close());
  return newDatabase(data, { plain: { uri, name, client, db: client.db() } });
}
