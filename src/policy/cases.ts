// A policy's tests: the author's cases, and the two-tenant test that every policy gets.
import { Evaluator, type PolicyRequest } from './evaluator.js';
import { isObject, isScalar, LIMITS, OPERATORS, type Policy, type Rule } from './language.js';
import { pathTo, Problems, quoted, type Problem } from './problems.js';

export interface PolicyCase extends PolicyRequest {
  name?: string;
  allow: boolean;
}

export interface TestCounts {
  /** The author's. */
  cases: number;
  /** Each role with each permission. */
  pairs: number;
  /** Those that were allowed within a tenant, so that only the tenant kept them from another. */
  pairsAllowed: number;
}

type Sides = Partial<Record<'subject' | 'resource', Record<string, unknown>>>;

export function testPolicy(
  policy: Policy,
  cases: unknown,
  evaluator: Pick<Evaluator, 'allows'> = new Evaluator(policy),
): { counts: TestCounts; problems: Problem[] } {
  const problems = new Problems();
  const items = problems.items('tests', cases, LIMITS.listItems);
  for (const [path, item] of items) {
    if (!isCase(problems, path, item, policy) || evaluator.allows(item) === item.allow) continue;
    const what = item.name === undefined ? 'the case' : quoted(item.name);
    const outcome = item.allow ? 'denied, and should be allowed' : 'allowed, and should be denied';
    const isAcross = item.subject.tenant !== item.resource.tenant;
    const remedy = isAcross ? 'Give both sides the same tenant' : 'Correct the policy, or the case';
    problems.add(path, `${what} is ${outcome}`, remedy);
  }
  if (items.length > 0 && problems.found.length === 0) {
    problems.isWithin('tests', Buffer.byteLength(JSON.stringify(cases)), LIMITS.testBytes, 'bytes');
  }

  const counts = { cases: items.length, pairs: 0, pairsAllowed: 0 };
  for (const [permission, { label }] of Object.entries(policy.permissions)) {
    const rules = policy.rules?.filter((rule) => rule.permission === permission) ?? [];
    const { subject = {}, resource = {} } = favourableTo(rules);
    for (const role of Object.keys(policy.roles)) {
      const allows = (own: string, reached: string): boolean =>
        evaluator.allows({
          permission,
          // In place, since copying thousands of attributes for each role would take seconds.
          subject: Object.assign(subject, { tenant: own, roles: [role] }),
          resource: Object.assign(resource, { tenant: reached }),
        });
      counts.pairs++;
      if (allows('one', 'one')) counts.pairsAllowed++;
      if (!allows('one', 'other') && !allows('other', 'one')) continue;
      const reason = `has ${quoted(label)} in another tenant`;
      problems.add(`roles.${role}`, reason, 'Report this as a fault of the evaluator');
    }
  }
  return { counts, problems: problems.found };
}

/** A misspelt permission or role would be denied, and so pass for the deny that the case expects. */
function isCase(
  problems: Problems,
  path: string,
  source: unknown,
  policy: Policy,
): source is PolicyCase {
  const earlier = problems.found.length;
  const item = problems.object(path, source, [
    'name',
    'permission',
    'subject',
    'resource',
    'allow',
  ]);
  if (!item) return false;
  const requireIn = (known: object, at: string, id: unknown, kind: string): void => {
    if (typeof id === 'string' && Object.hasOwn(known, id)) return;
    problems.mismatch(at, id, `a ${kind} that the policy declares`);
  };
  requireIn(policy.permissions, `${path}.permission`, item.permission, 'permission');
  if (typeof item.allow !== 'boolean') {
    problems.mismatch(`${path}.allow`, item.allow, 'true or false');
  }
  for (const side of ['subject', 'resource']) {
    const attributes = item[side];
    const at = pathTo(path, side);
    if (!isObject(attributes)) problems.mismatch(at, attributes, 'an object of attributes');
    else if (typeof attributes.tenant !== 'string')
      problems.mismatch(`${at}.tenant`, attributes.tenant, "the tenant's code, as text");
    // One level more, for a list at the end of the longest attribute.
    else if (isDeeperThan(LIMITS.attributeDepth + 1, attributes))
      problems.add(at, 'nests too deeply', `Keep it to ${LIMITS.attributeDepth} levels`);
  }
  if (isObject(item.name) || Array.isArray(item.name)) {
    problems.mismatch(`${path}.name`, item.name, 'text');
  }
  const roles = isObject(item.subject) ? item.subject.roles : undefined;
  for (const [at, role] of problems.items(`${path}.subject.roles`, roles, LIMITS.listItems)) {
    requireIn(policy.roles, at, role, 'role');
  }
  return problems.found.length === earlier;
}

function isDeeperThan(levels: number, value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return levels === 0 || Object.values(value).some((part) => isDeeperThan(levels - 1, part));
}

/**
 * Attributes that meet the allows and lift the denies, as far as one guess can. A bare request
 * would be denied for what it lacks, whatever its tenants.
 */
function favourableTo(rules: Rule[]): Sides {
  const wanted = rules.flatMap(({ effect, when = [] }) =>
    when.map((condition) => ({ ...condition, truth: effect === 'allow' })),
  );
  const values = new Map<string, unknown>();
  for (const { attr, op, value, ref, truth } of wanted) {
    const usual = { in: ['a'], lt: 1, lte: 1, eq: 'a', ne: 'a', under: 'a' }[op];
    if (ref !== undefined && !values.has(ref)) values.set(ref, usual);
    const operand = ref === undefined ? value : values.get(ref);
    const near: unknown = Array.isArray(operand) ? operand[0] : operand;
    const guesses = [values.get(attr), near, Number(near) - 1, Number(near) + 1, !near, 'other'];
    const fit = guesses.find((guess) => isScalar(guess) && OPERATORS[op](guess, operand) === truth);
    if (fit !== undefined) values.set(attr, fit);
  }
  // With no prototypes, so that no attribute's name can lead out of these objects.
  const bare = (): Record<string, unknown> => Object.create(null) as Record<string, unknown>;
  const sides = bare();
  for (const [attribute, value] of values) {
    const names = attribute.split('.');
    let parent = sides;
    for (const name of names.slice(0, -1)) {
      parent = parent[name] = isObject(parent[name]) ? parent[name] : bare();
    }
    parent[names.at(-1)!] = value;
  }
  return sides;
}
