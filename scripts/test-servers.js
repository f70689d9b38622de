// Keeps the tests' servers running, so that each run of Jest need not start its own.
import { mkdir } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { startTestServers } from '../test/support/start-servers.js';

const file = resolve(process.argv[2] ?? '.tenantflow/test-servers.json');
await mkdir(dirname(file), { recursive: true });
const servers = await startTestServers(file);
console.log(`Running until Ctrl-C. In another terminal:

  export TENANTFLOW_TEST_SERVERS=${file}
  npm run jest -- test/some.test.ts`);

const interrupted = new Promise((stop) => {
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => stop());
});
const crash = await Promise.race([interrupted, servers.crashed]);
await servers.stop();
if (crash) throw crash;
