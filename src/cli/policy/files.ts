// An author's files: read however they were saved, with their labels resolved.
import { existsSync } from 'node:fs';
import { parseJson } from '../../files/json.js';
import { tokensOf } from '../../files/json-tokens.js';
import { readTextFile } from '../../files/text.js';
import { testPolicy, type TestCounts } from '../../policy/cases.js';
import { resolveLabels, resolveLabelsInCases } from '../../policy/labels.js';
import type { Policy } from '../../policy/language.js';
import { lintPolicy } from '../../policy/lint.js';
import { describeProblem, quoted, type Problem } from '../../policy/problems.js';
import { Refusal } from '../../runtime/errors.js';

const MOST_PROBLEMS = 50;

export interface FileFlags {
  tests?: string;
  previous?: string;
}

export interface Checked {
  /** Only if there are no problems. */
  policy?: Policy;
  tests?: unknown;
  counts?: TestCounts;
  /** A line for each, which starts with its file. */
  problems: string[];
  warnings: string[];
}

export function testsFileOf(file: string): string {
  return `${file.replace(/\.json$/i, '')}.tests.json`;
}

export async function lintFile(file: string): Promise<Checked> {
  const { policy, problems, warnings } = lintPolicy(resolveLabels(await readSource(file)));
  return { policy, problems: linesOf(file, problems), warnings: linesOf(file, warnings) };
}

export async function testFile(file: string, flags: FileFlags): Promise<Checked> {
  const linted = await lintFile(file);
  const { policy, warnings } = linted;
  if (!policy) return linted;
  const testsFile = flags.tests ?? testsFileOf(file);
  const hasTests = flags.tests !== undefined || existsSync(testsFile);
  const tests = hasTests ? resolveLabelsInCases(await readSource(testsFile), policy) : undefined;
  const { counts, problems } = testPolicy(policy, tests);
  if (problems.length > 0) return { problems: linesOf(testsFile, problems), warnings };
  return { policy, tests, counts, problems: [], warnings };
}

export function linesOf(file: string, problems: Problem[]): string[] {
  const lines = problems.slice(0, MOST_PROBLEMS).map((one) => `${file}: ${describeProblem(one)}`);
  const more = problems.length - lines.length;
  return more > 0 ? [...lines, `${file}: and ${more} more.`] : lines;
}

/** `JSON.parse` keeps the last of two equal keys, which would silently drop a role or the rules. */
async function readSource(file: string): Promise<unknown> {
  const text = await readTextFile(file);
  const source = parseJson(text, file);
  const keys: (Set<string> | undefined)[] = [];
  for (const { kind, text: token, depth, line } of tokensOf(text)) {
    if (kind === 'open') keys[depth + 1] = undefined;
    if (kind !== 'key') continue;
    const key = JSON.parse(token) as string;
    const seen = (keys[depth] ??= new Set());
    if (seen.has(key)) {
      const message = `${file} has the key ${quoted(key)} twice, again at line ${line}. Remove or change one.`;
      throw new Refusal('file_invalid', message);
    }
    seen.add(key);
  }
  return source;
}
