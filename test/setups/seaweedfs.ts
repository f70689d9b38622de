// SeaweedFS is a real S3 server. It is taken from the PATH, or else from conda-forge.
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { S3 } from '@aws-sdk/client-s3';
import { cached } from '../../src/dev/servers/cache.js';
import { choosePort, LOOPBACK } from '../../src/dev/servers/ports.js';
import { startServer } from '../../src/dev/servers/process.js';
import { findOnPath, runProgram } from '../../src/dev/servers/programs.js';
import { afterTestFile, newDirectory } from '../support/cleanup.js';

const KEYS = { accessKeyId: 'test', secretAccessKey: 'test' };
const region = 'us-east-1';

async function locate() {
  const found = findOnPath('weed');
  if (found) return found;
  if (!findOnPath('micromamba')) throw new Error('Put weed or micromamba on the PATH.');
  const home = await cached('seaweedfs', async (directory) => {
    const where = ['-p', join(directory, 'env'), '-c', 'conda-forge'];
    await runProgram('micromamba', ['create', '-y', '-q', ...where, 'seaweedfs']);
  });
  return join(home, 'env/bin/weed');
}

export async function newSeaweedFs() {
  const directory = await newDirectory();
  const credentials = [{ accessKey: KEYS.accessKeyId, secretKey: KEYS.secretAccessKey }];
  const identities = [{ name: 'test', credentials, actions: ['Admin', 'Read', 'Write', 'List'] }];
  await writeFile(join(directory, 's3.json'), JSON.stringify({ identities }));
  const ports = {};
  for (const part of ['master', 'volume', 'filer', 's3']) {
    ports[`${part}.port`] = await choosePort();
    ports[`${part}.port.grpc`] = await choosePort();
  }
  const flags = {
    ...ports,
    ip: LOOPBACK,
    'ip.bind': LOOPBACK,
    dir: directory,
    'master.telemetry': false,
    'master.volumeSizeLimitMB': 16,
    'volume.max': 200,
    'volume.preStopSeconds': 0,
    s3: true,
    's3.config': join(directory, 's3.json'),
    's3.port.iceberg': 0,
  };
  const endpoint = `http://${LOOPBACK}:${ports['s3.port']}`;
  const client = new S3({ endpoint, region, credentials: { ...KEYS }, forcePathStyle: true });
  afterTestFile(() => client.destroy());
  const server = await startServer(
    {
      title: 'SeaweedFS',
      program: await locate(),
      args: ['server', ...Object.entries(flags).map(([name, value]) => `-${name}=${value}`)],
      env: { PATH: process.env.PATH, HOME: directory },
      cwd: directory,
      logFile: join(directory, 'log'),
      stopSignal: 'SIGKILL',
    },
    () => client.listBuckets({}),
  );
  afterTestFile(() => server.stop());
  return { client, access: { endpoint, region, ...KEYS } };
}
