// Servers that a fault may strike, and that no other test uses.
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { mkdir } from 'node:fs/promises';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { join } from 'node:path';
import { MongoClient } from 'mongodb';
import { locateMongo } from '../../src/dev/servers/mongodb.js';
import { choosePort, knock, releasePort } from '../../src/dev/servers/ports.js';
import { startServer } from '../../src/dev/servers/process.js';
import { afterTestFile, newDirectory } from '../support/cleanup.js';
import { eventually, patiently } from './patience.js';

/** Below the ports that the system hands out, any of which could be taken before a server is up. */
const quietPort = () => randomInt(20_000, 30_000);

/** Postgres or Temporal, which comes back on its port with its state. */
export async function restartable(start) {
  const directory = await newDirectory();
  let server = await start({ directory, port: quietPort(), uiPort: quietPort() });
  const { port, url, address } = server;
  afterTestFile(() => server.stop());
  return {
    url,
    address,
    stop: () => server.stop(),
    async start() {
      releasePort(port);
      server = await start({ directory, port, uiPort: quietPort() });
      expect(server.port).toBe(port);
    },
  };
}

export async function threeMemberSet() {
  const program = await locateMongo({});
  const hosts = await Promise.all([0, 1, 2].map(() => startMember(program)));
  const first = new MongoClient(`mongodb://${hosts[0]}`, { directConnection: true });
  const config = {
    _id: 'three',
    members: hosts.map((host, _id) => ({ _id, host })),
    writeConcernMajorityJournalDefault: false,
    // A member that replicated through one that a test holds back would take the majority with it.
    settings: {
      chainingAllowed: false,
      heartbeatIntervalMillis: 500,
      electionTimeoutMillis: 60_000,
    },
  };
  const admin = first.db('admin');
  await eventually(() => admin.command({ replSetInitiate: config }));
  await eventually(() => admin.command({ replSetStepUp: 1 }));
  await patiently(async () => {
    const { members } = await admin.command({ replSetGetStatus: 1 });
    return members.every(({ stateStr }) => ['PRIMARY', 'SECONDARY'].includes(stateStr));
  });
  await first.close();

  const uri = `mongodb://${hosts.join()}/?replicaSet=three`;
  const client = new MongoClient(uri);
  afterTestFile(() => client.close());
  const primary = async () => (await client.db('admin').command({ hello: 1 })).me;
  return {
    uri,
    /** Resolves when the old primary refuses writes. The election is then still to come. */
    async stepDown() {
      const old = await eventually(primary);
      const order = { replSetStepDown: 20, secondaryCatchUpPeriodSecs: 15 };
      await eventually(() => client.db('admin').command(order));
      return () => eventually(async () => expect(await primary()).not.toBe(old));
    },
  };
}

async function startMember(program: string) {
  const directory = await newDirectory();
  await mkdir(join(directory, 'data'));
  const port = await choosePort(quietPort());
  const args = [
    ...['--dbpath', join(directory, 'data'), '--bind_ip', '127.0.0.1', '--port', `${port}`],
    ...['--replSet', 'three', '--wiredTigerCacheSizeGB', '0.25', '--oplogSize', '100'],
    ...['--quiet', '--nounixsocket', '--setParameter', 'diagnosticDataCollectionEnabled=false'],
    ...['--setParameter', 'shutdownTimeoutMillisForSignaledShutdown=0'],
  ];
  const logFile = join(directory, 'log');
  const spec = { title: 'MongoDB', program, args, logFile, stopSignal: 'SIGKILL' as const };
  const server = await startServer(spec, () => knock(port));
  afterTestFile(() => server.stop());
  return `127.0.0.1:${port}`;
}

/** Stands between the product and a MongoDB, so that only the product's connections are dropped. */
export async function relayTo(uri: string) {
  const { hostname, port } = new URL(uri);
  const links = new Set<{ client: Socket; isDoomed: boolean }>();
  const relay = createServer((client) => {
    const server = connect(Number(port), hostname);
    const link = { client, isDoomed: false };
    links.add(link);
    for (const socket of [client, server]) {
      socket.setNoDelay().on('error', () => {});
      socket.on('close', () => (links.delete(link), client.destroy(), server.destroy()));
    }
    client.pipe(server);
    server.on('data', (chunk) => (link.isDoomed ? client.destroy() : client.write(chunk)));
  });
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  afterTestFile(() => {
    relay.close();
    for (const { client } of links) client.destroy();
  });
  return {
    uri: `mongodb://127.0.0.1:${(relay.address() as AddressInfo).port}/?directConnection=true`,
    /** Each open connection is dropped at its next reply, so a write is made but never confirmed. */
    dropAtNextReply() {
      for (const link of links) link.isDoomed = true;
    },
  };
}
