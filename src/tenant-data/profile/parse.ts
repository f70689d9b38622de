import { isDeepStrictEqual } from 'node:util';
import type { z } from 'zod';
import { readJsonFile } from '../../files/json.js';
import { describeIssue, Refusal } from '../../runtime/errors.js';
import { contradictionsIn } from './contradictions.js';
import { excessIn } from './limits.js';
import { profileFrom, type Profile } from './profile.js';
import { upgraded, version1 } from './version-1.js';
import { version2, type Version2 } from './version-2.js';

type Issue = z.core.$ZodIssue;

const MOST_IN_MESSAGE = 10;
const LONGEST_PROBLEM = 600;
const SUCCESSORS = {
  scope: 'owner',
  tenantRecord: 'tenants',
  namespacePrefixes: 'namespaces',
  children: 'collections',
  excluded: 'collections',
};

export function parseProfile(input: unknown, origin = 'The tenancy profile'): Profile {
  const excess = excessIn(input);
  if (excess) throw invalidProfile([excess], origin);
  const { version, ...rest } = isObject(input) ? input : { version: undefined };
  if (version === undefined || version === 1) {
    const written = checked(version1, version ? rest : input, origin, adviceOnVersion(rest));
    return profileFrom(upgraded(written), written);
  }
  if (version !== 2)
    throw invalidProfile(['version: must be the number 2, or be left out'], origin);
  const written = checked(version2, input, origin, adviceOnOldEntries(rest));
  const profile = profileFrom(written);
  const problems = contradictionsIn(profile);
  if (problems.length > 0) throw invalidProfile(problems, origin);
  return profile;
}

/** The profile in a file, or the default one. */
export async function loadProfile(path?: string): Promise<Profile> {
  if (path === undefined) return parseProfile({});
  return parseProfile(await readJsonFile(path), `The tenancy profile ${path}`);
}

/** For an archive. Version 1's defaults name collections that have nothing to do with the tenant. */
export function withoutDefaults({ version, written }: Profile): object {
  const defaults: Record<string, unknown> = version === 1 ? version1.parse({}) : {};
  return Object.fromEntries(
    Object.entries(written).filter(([key, value]) => !isDeepStrictEqual(value, defaults[key])),
  );
}

/** The profile as a version 2 file says it. */
export function asVersion2({ written }: Profile): Version2 {
  return 'version' in written ? written : upgraded(written);
}

export function invalidProfile(problems: string[], origin = 'The tenancy profile'): Refusal {
  const shown = problems.slice(0, MOST_IN_MESSAGE).map(shortened);
  if (problems.length > shown.length) shown.push(`and ${problems.length - shown.length} more`);
  return new Refusal('invalid_profile', `${origin} is not valid. ${shown.join('; ')}.`);
}

function shortened(problem: string): string {
  if (problem.length <= LONGEST_PROBLEM) return problem;
  return `${problem.slice(0, LONGEST_PROBLEM / 2)}…${problem.slice(-LONGEST_PROBLEM / 2)}`;
}

function checked<T>(schema: z.ZodType<T>, input: unknown, origin: string, advice: string[]): T {
  const result = schema.safeParse(input);
  if (result.success) return result.data;
  const problems = result.error.issues.flatMap(innermost).map(describeIssue);
  throw invalidProfile([...advice, ...problems], origin);
}

/** What is wrong with a record's key, or of several forms, with the one that was evidently meant. */
function innermost(issue: Issue): Issue[] {
  if (issue.code === 'invalid_key')
    return issue.issues.map((inner) => ({ ...inner, path: issue.path }));
  if (issue.code !== 'invalid_union') return [issue];
  const isOtherForm = ({ code, path }: Issue): boolean =>
    path.length === 0 && (code === 'invalid_type' || code === 'invalid_value');
  const meant = issue.errors.find((issues) => !issues.some(isOtherForm));
  if (!meant) return [issue];
  return meant.flatMap((inner) => innermost({ ...inner, path: [...issue.path, ...inner.path] }));
}

function adviceOnVersion(entries: object): string[] {
  const isVersion2 = ['owner', 'tenants', 'collections'].some((key) => key in entries);
  return isVersion2 ? ['It looks like version 2, so add "version": 2'] : [];
}

function adviceOnOldEntries(entries: object): string[] {
  return Object.entries(SUCCESSORS)
    .filter(([old]) => old in entries)
    .map(([old, now]) => `"${old}" is of version 1. Version 2 says that under "${now}"`);
}

function isObject(input: unknown): input is Record<string, unknown> {
  return typeof input === 'object' && input !== null && !Array.isArray(input);
}
