import { spawn } from 'node:child_process';
import { readFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { newDirectory } from '../support/cleanup.js';

export const EXPORTS = resolve('test/fixtures/exports');

/** Starts a built command in a folder of its own. */
export async function start(command, { uri }, args) {
  const folder = await newDirectory();
  const script = resolve(`dist/cli/${command}.js`);
  const env = { ...process.env, MONGO_URI: uri, TMPDIR: folder };
  const child = spawn(process.execPath, [script, '-r', 'report.json', ...args], {
    cwd: folder,
    env,
  });
  const output = { stdout: '', stderr: '' };
  child.stdout.on('data', (text) => (output.stdout += text));
  child.stderr.on('data', (text) => (output.stderr += text));
  const ended = new Promise((done) => child.on('close', done)).then(async (exit) => {
    const report = await readFile(join(folder, 'report.json'), 'utf8').then(
      JSON.parse,
      () => undefined,
    );
    return { ...output, exit, report, folder };
  });
  return { child, ended };
}

export async function run(command, place, ...args) {
  return (await start(command, place, args)).ended;
}
