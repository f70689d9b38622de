// Installs the package into an empty folder, as a user would, and uses it there. It needs the npm
// registry and takes minutes, so it is not part of `npm test`. The git URL gives the last commit.
import assert from 'node:assert/strict';
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { copyFile, mkdir, mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { promisify } from 'node:util';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const QUIETLY = ['--prefer-offline', '--no-audit', '--no-fund'];

// Without what `npm run` adds, which would lend this clone's programs to the installed package.
const env = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^npm_(package|lifecycle|command)/.test(name)),
  ),
  PATH: process.env.PATH.split(':')
    .filter((folder) => !folder.endsWith('node_modules/.bin'))
    .join(':'),
};

const SOURCES = {
  async tarball(scratch) {
    const name = await run(ROOT, 'npm', 'pack', '--silent', '--pack-destination', scratch);
    return join(scratch, name.trim());
  },
  git: () => `git+${pathToFileURL(ROOT).href.replace(/\/$/, '')}`,
};

const asked = process.argv.slice(2);
for (const source of asked.length > 0 ? asked : Object.keys(SOURCES)) {
  assert(Object.hasOwn(SOURCES, source), `"${source}" is not one of ${Object.keys(SOURCES)}.`);
  const scratch = await mkdtemp(join(tmpdir(), 'tenantflow-package-'));
  console.log(`Working in ${scratch}, which stays if something fails.`);
  await tryPackage(await SOURCES[source](scratch), join(scratch, 'application'));
  await rm(scratch, { recursive: true, force: true });
  console.log(`The package works when installed from ${source}.`);
}

async function tryPackage(address, folder) {
  await mkdir(folder);
  await writeFile(join(folder, 'package.json'), '{ "private": true, "type": "module" }');
  const { devDependencies } = JSON.parse(await readFile(join(ROOT, 'package.json'), 'utf8'));
  const typescript = `typescript@${devDependencies.typescript}`;
  await run(folder, 'npm', 'install', ...QUIETLY, address, typescript);

  await copyFile(join(ROOT, 'test/package/consumer.ts'), join(folder, 'consumer.ts'));
  const strictly = '--strict --skipLibCheck false --module nodenext --target es2023 --types node';
  await npx(folder, 'tsc', ...strictly.split(' '), 'consumer.ts');

  assert.match(await npx(folder, 'tenantflow', 'demo'), /Succeeded[^]*Undone[^]*Moved/);
  await withStack(folder, async (stackFile) => {
    const { apiUrl, instances } = JSON.parse(await readFile(stackFile, 'utf8'));
    await checkConsole(apiUrl);
    const database = ['--mongo-uri', instances[0].mongoUri];
    await npx(folder, 'tenantflow', 'inspect', ...database, '-o', 'profile.json');
    const dump = ['--profile', 'profile.json', '--tenant-code', 'ACME', '-o', 'acme.zip'];
    assert.match(await npx(folder, 'tenant-dump', ...database, ...dump), /order\s+│\s+10,000 /);
    assert.match(await run(folder, 'unzip', '-t', 'acme.zip'), /order\.jsonl\s+OK/);
    assert.match(await npx(folder, 'tenantflow', 'tenants', 'list'), /ACME/);
    await run(folder, process.execPath, 'consumer.js', stackFile);
  });
}

async function checkConsole(apiUrl) {
  const page = await (await fetch(apiUrl)).text();
  const assets = page.match(/\/assets\/[^"]+/g) ?? [];
  assert(
    assets.some((path) => path.endsWith('.js')),
    `The console names no script: ${page}`,
  );
  for (const path of assets) assert.equal((await fetch(`${apiUrl}${path}`)).status, 200, path);
}

async function withStack(folder, use) {
  const options = { cwd: folder, env, stdio: ['ignore', 'ignore', 'inherit'] };
  const stack = spawn(
    join(folder, 'node_modules/.bin/tenantflow'),
    ['dev', '--port', '0'],
    options,
  );
  const closed = once(stack, 'close');
  const stackFile = join(folder, '.tenantflow/dev/stack.json');
  try {
    while (!existsSync(stackFile)) {
      assert.equal(stack.exitCode ?? stack.signalCode, null, 'tenantflow dev has stopped.');
      await sleep(200);
    }
    await use(stackFile);
  } finally {
    stack.kill('SIGTERM');
    await closed;
  }
}

/** A program that is missing must fail, and not be fetched from the registry. */
function npx(folder, ...args) {
  return run(folder, 'npx', '--no', '--', ...args);
}

async function run(cwd, program, ...args) {
  console.log(`$ ${program} ${args.join(' ')}`);
  const options = { cwd, env, maxBuffer: 64 * 1024 * 1024 };
  const { stdout } = await promisify(execFile)(program, args, options).catch((error) => {
    throw new Error(`${error.message}\n${error.stdout}`);
  });
  return stdout;
}
