// Everything that docs/tutorial.md works on: an empty local stack, MongoDB, and Payload CMS.
import { mkdir, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { interruption, whenAborted } from '../../dist/dev/interruption.js';
import { tryLock } from '../../dist/dev/servers/lock.js';
import { databaseUri, startMongo } from '../../dist/dev/servers/mongodb.js';
import { DEFAULT_DATA_DIR } from '../../dist/dev/stack-file.js';
import { startStack } from '../../dist/dev/stack.js';
import { shellWord } from '../../dist/terminal/text.js';
import { APP_TOKEN, startPayload } from './payload.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const FOLDER = '.tenantflow/tutorial';
const DATABASES = ['eu', 'us', 'staging'];

const folder = resolve(FOLDER);
const log = console.error;
const signal = interruption();
const servers = [];
let exitCode = 0;
try {
  await run();
} catch (error) {
  if (!signal.aborted) {
    log(error.message);
    exitCode = 1;
  }
}
for (const server of servers.reverse()) await server.stop();
// Payload's connections would keep the process alive.
process.exit(exitCode);

async function run() {
  if (!(await tryLock(`tutorial ${folder}`))) throw new Error('The tutorial is running already.');
  // The folder itself stays, since a terminal may be in it.
  await mkdir(folder, { recursive: true });
  for (const name of await readdir(folder)) await rm(join(folder, name), { recursive: true });

  log('Starting MongoDB, Temporal, Postgres, tenantflow and Payload');
  const directory = join(folder, '.tenantflow/mongodb');
  const mongo = await startMongo({ directory, replicaSet: 'tutorial', log, signal });
  servers.push(mongo);
  // Where the terminal client looks for a stack, once the reader is in the folder.
  const dataDir = join(folder, DEFAULT_DATA_DIR);
  // The reader's TENANTFLOW_ and ZITADEL_ settings are not passed on: they may name production.
  const options = { dataDir, port: 0, empty: true, throwaway: true };
  const stack = await startStack({ ...options, log, signal });
  servers.push(stack);

  const variables = { TENANTFLOW_APP_TOKEN: APP_TOKEN };
  for (const name of DATABASES) {
    const uri = databaseUri(mongo.uri, name);
    const payload = await startPayload(name, uri);
    servers.push(payload);
    variables[`${name.toUpperCase()}_DB`] = uri;
    variables[`${name.toUpperCase()}_APP`] = payload.url;
  }
  await writeShellSetup(variables);

  console.log(`The console is at ${stack.apiUrl}, and its keys are in ${stack.file}`);
  console.log('Payload and tenantflow are ready. Ctrl-C stops them.');
  const crash = await Promise.race([mongo.crashed, stack.crashed, whenAborted(signal)]);
  if (crash) throw crash;
}

/** Puts the commands on the PATH without `npm link`, which may need root. */
async function writeShellSetup(variables) {
  const { bin } = JSON.parse(await readFile(join(ROOT, 'package.json'), 'utf8'));
  const commands = join(folder, '.tenantflow/bin');
  await mkdir(commands);
  for (const [name, path] of Object.entries({ ...bin, 'sign-in': 'scripts/tutorial/sign-in.js' })) {
    const script = `#!/bin/sh\nexec node ${shellWord(join(ROOT, path))} "$@"\n`;
    await writeFile(join(commands, name), script, { mode: 0o755 });
  }
  const lines = [
    `cd ${shellWord(folder)}`,
    `export PATH=${shellWord(commands)}:"$PATH"`,
    // With these set, the commands would go to the reader's own API and database.
    'unset TENANTFLOW_URL TENANTFLOW_TOKEN MONGO_URI',
    ...Object.entries(variables).map(([name, value]) => `export ${name}=${shellWord(value)}`),
  ];
  await writeFile(join(folder, 'env.sh'), `${lines.join('\n')}\n`);
}
