// Installs and builds where needed, so that each npm script works alone on a fresh clone.
// Its arguments are folders with packages of their own, which it installs too.
// It runs before anything is installed, and so imports only Node's own modules.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const BUILD_STAMP = 'dist/.built-from';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

for (const folder of ['.', ...process.argv.slice(2)]) {
  if (isInstalled(folder)) continue;
  console.error(`Installing the dependencies${folder === '.' ? '' : ` of ${folder}`}`);
  npm(
    'ci',
    `--prefix=${folder}`,
    '--include=dev',
    '--include=optional',
    '--prefer-offline',
    '--no-audit',
    '--no-fund',
    '--loglevel=error',
  );
}

const sources = hashOfSources();
if (!existsSync(BUILD_STAMP) || readFileSync(BUILD_STAMP, 'utf8') !== sources) {
  console.error('Building');
  // The same JavaScript as `npm run build` makes, without waiting for the type check.
  npm('run', '--silent', 'build:quick');
  writeFileSync(BUILD_STAMP, sources);
}

/** npm lists what it has installed in a lockfile of its own, which it writes last. */
function isInstalled(folder) {
  const record = join(folder, 'node_modules/.package-lock.json');
  if (!existsSync(record)) return false;
  const installed = packagesIn(record);
  return Object.entries(packagesIn(join(folder, 'package-lock.json'))).every(
    ([path, { version, optional, devOptional }]) =>
      path in installed ? installed[path].version === version : !path || optional || devOptional,
  );
}

function packagesIn(lockfile) {
  return JSON.parse(readFileSync(lockfile, 'utf8')).packages;
}

function hashOfSources() {
  const inSrc = ['src', 'web'].flatMap((folder) =>
    readdirSync(folder, { recursive: true }).map((path) => join(folder, path)),
  );
  const hash = createHash('sha256');
  for (const path of ['package.json', 'package-lock.json', 'tsconfig.json', ...inSrc.sort()]) {
    if (statSync(path).isFile()) hash.update(`${path}\0`).update(readFileSync(path));
  }
  return hash.digest('hex');
}

function npm(...args) {
  // Its output goes to stderr, which leaves stdout to the command that was asked for.
  const { status, error } = spawnSync('npm', args, { stdio: ['ignore', 2, 2] });
  if (status === 0) return;
  console.error(`"npm ${args.join(' ')}" failed. ${error?.message ?? ''}`);
  process.exit(status ?? 1);
}
