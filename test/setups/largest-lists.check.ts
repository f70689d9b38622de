// Whatever is within the limit of 8 MiB must work, or be refused, under a heap of 512 MB.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFile, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { newDatabase } from '../engine/engine.js';
import { newDirectory } from '../support/cleanup.js';
import { waitUntil } from '../support/wait.js';

const LIMIT = 8 * 1024 * 1024;
const CAP = '--max-old-space-size=512';

const times = (count, part, between = '') =>
  Array.from({ length: count }, (_, n) => part(n.toString(36))).join(between);
const MOST_CODES = () => times(LIMIT / 8, (n) => `T${n.padStart(6, '0')}\n`);

async function saved(text: string) {
  expect(text.length).toBeLessThanOrEqual(LIMIT);
  const path = join(await newDirectory(), 'list');
  await writeFile(path, text);
  return path;
}

test.each([
  ['codes, one a line', 'code-list', MOST_CODES, '1048576'],
  ['one short code, again and again', 'code-list', () => 'a\n'.repeat(LIMIT / 2), '1'],
  ['codes on one line', 'code-list', () => 'a,'.repeat(LIMIT / 2), '1'],
  ['blank lines', 'code-list', () => `a${'\n'.repeat(LIMIT - 1)}`, '1'],
  ['a JSON array', 'code-list', () => `[${times(1_100_000, (n) => `"${n}"`, ',')}]`, '1100000'],
  ['numbers for codes', 'code-list', () => `[${'1,'.repeat(LIMIT / 2 - 2)}1]`, 'file_invalid'],
  ['brackets', 'code-list', () => '['.repeat(LIMIT), 'file_invalid'],
  ['pairs of addresses', 'user-map', () => times(760_000, (n) => `${n}@x,b@y\n`), '760000'],
  [
    'a JSON map',
    'user-map',
    () => `{"users":{${times(550_000, (n) => `"${n}@x":"b@y"`, ',')}}}`,
    '550000',
  ],
  [
    'a JSON map of numbers',
    'user-map',
    () => `{"users":{${times(900_000, (n) => `"${n}":1`, ',')}}}`,
    'file_invalid',
  ],
])('a file of %s', async (_, reader, text, outcome) => {
  const script = `
    const [read] = Object.values(await import(${JSON.stringify(resolve(`dist/files/${reader}.js`))}));
    const count = (found) => found.length ?? Object.keys(found.users).length;
    process.stdout.write(String(await read(process.argv[1]).then(count, (error) => error.code)));`;
  const args = [CAP, '--input-type=module', '-e', script, await saved(text())];
  expect((await promisify(execFile)(process.execPath, args)).stdout).toBe(outcome);
});

test.each([
  ['tenant-verify', []],
  ['tenant-delete', ['--yes']],
])('%s works through the longest list, and writes reports as it goes', async (command, flags) => {
  const { uri } = await newDatabase({ customer: [{ code: 'GLB', name: 'Globex' }] });
  const folder = await newDirectory();
  const args = ['--mongo-uri', uri, '-f', await saved(MOST_CODES()), '-r', 'report.json', ...flags];
  const child = spawn(process.execPath, [CAP, resolve(`dist/cli/${command}.js`), ...args], {
    cwd: folder,
    env: { ...process.env, TMPDIR: folder },
    stdio: 'ignore',
  });
  const exited = once(child, 'close');
  const reports = () => readFile(join(folder, 'report.json'), 'utf8').catch(() => '');
  // All of them would take hours.
  await waitUntil(async () => (await reports()).includes('"T000010"')).finally(() =>
    child.kill('SIGKILL'),
  );
  expect(await exited).toEqual([null, 'SIGKILL']);
});
