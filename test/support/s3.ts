// moto is a stand-in for S3. It is fetched with pip, once, into the user's cache.
import { join } from 'node:path';
import { S3 } from '@aws-sdk/client-s3';
import { cached } from '../../src/dev/servers/cache.js';
import { choosePort, knock, LOOPBACK } from '../../src/dev/servers/ports.js';
import { startServer } from '../../src/dev/servers/process.js';
import { runProgram } from '../../src/dev/servers/programs.js';
import { afterTestFile, newDirectory } from './cleanup.js';

// The "server" extra would bring what every other AWS service needs as well.
const REQUIREMENTS = ['moto[s3]==5.2.7', 'flask>=3,<4', 'flask-cors>=6,<7'];
const CREDENTIALS = { accessKeyId: 'stand-in', secretAccessKey: 'stand-in' };
const REGION = 'us-east-1';

/** For the hook that calls `newS3StandIn`: the first run has to fetch moto. */
export const S3_START_TIMEOUT_MS = 600_000;

const python = await runProgram('python3', [
  '-c',
  'import ensurepip, sys; assert sys.version_info >= (3, 10); print(sys.implementation.cache_tag)',
]).catch(() => undefined);
if (!python) console.warn('Skipping the S3 tests: they need Python 3.10 or later, with venv.');

export const describeWithS3 = python ? describe : describe.skip;

/** Starts moto with one empty bucket. `env` points the AWS SDK at it, and at nothing else. */
export async function newS3StandIn() {
  const venv = await cached(`moto-5.2.7-${python}`, async (directory) => {
    await runProgram('python3', ['-m', 'venv', directory]);
    const install = ['install', '--quiet', '--disable-pip-version-check', '--no-compile'];
    await runProgram(join(directory, 'bin/python'), ['-m', 'pip', ...install, ...REQUIREMENTS]);
  });
  const directory = await newDirectory();
  const port = await choosePort();
  const server = await startServer(
    {
      title: 'moto',
      program: join(venv, 'bin/python'),
      args: ['-m', 'moto.server', '--host', LOOPBACK, '--port', `${port}`],
      env: { PATH: process.env.PATH, AWS_EC2_METADATA_DISABLED: 'true' },
      logFile: join(directory, 'log'),
    },
    () => knock(port),
  );
  afterTestFile(() => server.stop());

  const endpoint = `http://${LOOPBACK}:${port}`;
  const client = new S3({
    endpoint,
    region: REGION,
    credentials: CREDENTIALS,
    forcePathStyle: true,
  });
  afterTestFile(() => client.destroy());
  const bucket = 'archives';
  await client.createBucket({ Bucket: bucket });
  const env = {
    AWS_ENDPOINT_URL: endpoint,
    AWS_ENDPOINT_URL_S3: endpoint,
    AWS_REGION: REGION,
    AWS_ACCESS_KEY_ID: CREDENTIALS.accessKeyId,
    AWS_SECRET_ACCESS_KEY: CREDENTIALS.secretAccessKey,
    AWS_PROFILE: '',
    AWS_CONFIG_FILE: join(directory, 'none'),
    AWS_SHARED_CREDENTIALS_FILE: join(directory, 'none'),
    AWS_EC2_METADATA_DISABLED: 'true',
    AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true',
  };
  return { bucket, client, env, port };
}
