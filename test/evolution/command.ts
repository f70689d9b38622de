import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { afterTestFile, newDirectory } from '../support/cleanup.js';

/** Starts the built `tenantflow migrate`, with none of our own settings. */
export function startMigrate(args: string[], env = {}) {
  const child = spawn(process.execPath, [resolve('dist/cli/tenantflow.js'), 'migrate', ...args], {
    env: { PATH: process.env.PATH, ...env },
  });
  const output = { stdout: '', stderr: '' };
  child.stdout.on('data', (text) => (output.stdout += text));
  child.stderr.on('data', (text) => (output.stderr += text));
  const ended = once(child, 'close').then(([exit]) => ({ ...output, exit }));
  afterTestFile(() => (child.kill('SIGKILL'), ended));
  return { child, ended, output };
}

export function migrate(args: string[], env = {}) {
  return startMigrate(args, env).ended;
}

/** A folder outside the repository, as a user's would be. */
export async function folderOf(files: Record<string, string | Buffer>) {
  const folder = await newDirectory();
  for (const [name, text] of Object.entries(files)) await writeFile(join(folder, name), text);
  return folder;
}
