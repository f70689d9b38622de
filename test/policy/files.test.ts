// The commands that need no server.
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { newDirectory } from '../support/cleanup.js';
import { startInProcess } from '../support/terminal.js';
import { courses, GUEST } from './policies.js';

const run = (...args) => startInProcess(['policy', ...args]).ended;

async function fileWith(content) {
  const file = join(await newDirectory(), 'policy.json');
  await writeFile(file, content);
  return file;
}

test('what init writes passes, with labels for ids, and is not overwritten', async () => {
  const file = join(await newDirectory(), 'access', 'courses.json');
  expect((await run('init', file)).exit).toBe(0);
  const written = await readFile(file, 'utf8');
  expect(await run('init', file)).toMatchObject({
    exit: 2,
    stderr: expect.stringMatching(/exists/),
  });
  expect(await readFile(file, 'utf8')).toBe(written);
  expect(await run('lint', file)).toMatchObject({ exit: 0 });
  expect((await run('test', file)).stdout).toMatch(/^2 case\(s\) passed.* 4 pair.* 3 were allowed/);

  await writeFile(file, written.replace('"value": true', '"value": false'));
  const failed = await run('test', file);
  expect(failed.exit).toBe(1);
  expect(failed.stdout).toContain(
    'courses.tests.json: tests[1]: "but not a locked one" is allowed',
  );
  expect((await run('test', file, '--tests', `${file}.none`)).exit).toBe(2);
});

test('lint names the file, the path, the reason and the remedy', async () => {
  const file = await fileWith(JSON.stringify(courses((p) => (p.rules[0].permission = 'edit'))));
  expect(await run('lint', file)).toMatchObject({
    exit: 1,
    stdout: `${file}: rules[0].permission: there is no permission "edit". Declare it under "permissions", or name one that is there.\n`,
  });
});

test('lint compares with a previous file, however that was saved', async () => {
  const previous = await fileWith(Buffer.from(`\ufeff${JSON.stringify(courses())}`, 'utf16le'));
  const file = await fileWith(JSON.stringify(courses((policy) => delete policy.roles[GUEST])));
  const { exit, stdout } = await run('lint', file, '--previous', previous);
  expect([exit, stdout]).toEqual([
    1,
    expect.stringContaining('"guest" is in the previous version'),
  ]);
});

test('an id that is pasted twice is refused, and not dropped', async () => {
  const twice = JSON.stringify(courses()).replace(`"${GUEST}"`, `"${GUEST}":{"label":"x"},\n$&`);
  const { exit, stderr } = await run('lint', await fileWith(twice));
  expect([exit, stderr]).toEqual([2, expect.stringContaining(`"${GUEST}" twice, again at line 2`)]);
});
