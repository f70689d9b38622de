// npm runs this before it packs, links, or installs from a git URL: those need a build, with types.
import { execFileSync } from 'node:child_process';
import { realpathSync, rmSync } from 'node:fs';

const { npm_command: command, npm_config_local_prefix: project = '.' } = process.env;

// It also runs it after an install in a clone. There, setup.js builds when a script needs it.
const isInstallInClone =
  ['install', 'ci'].includes(command) && realpathSync(project) === realpathSync('.');

if (!isInstallInClone) {
  // What an older build made of a file that has since been removed must not be packed.
  if (['pack', 'publish'].includes(command)) rmSync('dist', { recursive: true, force: true });
  const types = ['-p', '.', '--noCheck', '--emitDeclarationOnly', '--incremental', 'false'];
  node('scripts/setup.js');
  node('node_modules/typescript/bin/tsc', ...types, '--tsBuildInfoFile', 'null');
}

function node(...args) {
  // stdout is npm's: `npm pack` prints the tarball's name there.
  execFileSync(process.execPath, args, { stdio: ['ignore', 2, 2] });
}
