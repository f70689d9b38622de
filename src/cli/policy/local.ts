// The commands that need no server.
import { existsSync } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { ulid } from 'ulid';
import { describeTests } from '../../client/wording.js';
import { DSL_VERSION } from '../../policy/language.js';
import { lintSuccession } from '../../policy/succession.js';
import { Refusal } from '../../runtime/errors.js';
import { printable } from '../../terminal/text.js';
import { EXIT, type Host } from '../host.js';
import { linesOf, lintFile, testFile, testsFileOf, type Checked, type FileFlags } from './files.js';

export async function init(host: Host, file: string): Promise<void> {
  const files = { [file]: firstPolicy(), [testsFileOf(file)]: firstTests() };
  const taken = Object.keys(files).find((path) => existsSync(path));
  if (taken) throw new Refusal('file_exists', `${taken} exists. Name another file, or remove it.`);
  await mkdir(dirname(file), { recursive: true });
  for (const [path, content] of Object.entries(files)) {
    await writeFile(path, `${JSON.stringify(content, null, 2)}\n`, { flag: 'wx' });
  }
  print(host, [`Wrote ${Object.keys(files).join(' and ')}.`]);
}

export async function lint(host: Host, file: string, flags: FileFlags): Promise<void> {
  const checked = await lintFile(file);
  if (checked.policy && flags.previous !== undefined) {
    const { policy: previous, problems } = await lintFile(flags.previous);
    checked.problems = previous
      ? linesOf(file, lintSuccession(checked.policy, previous))
      : problems;
  }
  conclude(host, checked, ({ policy }) => {
    const { permissions, roles, rules = [] } = policy!;
    const [p, r] = [permissions, roles].map((declared) => Object.keys(declared).length);
    return `No problems in ${p} permission(s), ${r} role(s) and ${rules.length} rule(s).`;
  });
}

export async function test(host: Host, file: string, flags: FileFlags): Promise<void> {
  conclude(host, await testFile(file, flags), ({ counts }) => describeTests(counts!));
}

function conclude(host: Host, checked: Checked, success: (checked: Checked) => string): void {
  const { problems, warnings } = checked;
  const ending = problems.length > 0 ? problems : [success(checked)];
  print(host, [...warnings.map((line) => `Warning: ${line}`), ...ending]);
  host.exitCode = problems.length > 0 ? EXIT.failed : EXIT.done;
}

function print({ stdout }: Host, lines: string[]): void {
  stdout.write(lines.map((line) => `${printable(line)}\n`).join(''));
}

function firstPolicy(): object {
  return {
    dsl: DSL_VERSION,
    permissions: { [ulid()]: { label: 'course.view' }, [ulid()]: { label: 'course.edit' } },
    roles: {
      [ulid()]: { label: 'author', system: true, permissions: ['course.view', 'course.edit'] },
      [ulid()]: { label: 'learner', system: true, permissions: ['course.view'] },
    },
    rules: [
      {
        effect: 'deny',
        permission: 'course.edit',
        when: [{ attr: 'resource.locked', op: 'eq', value: true }],
      },
    ],
  };
}

function firstTests(): object {
  const editing = (name: string, locked: boolean): object => ({
    name,
    permission: 'course.edit',
    subject: { tenant: 'ACME', roles: ['author'] },
    resource: { tenant: 'ACME', locked },
    allow: !locked,
  });
  return [editing('an author edits a course', false), editing('but not a locked one', true)];
}
