import fc from 'fast-check';
import { testPolicy } from '../../src/policy/cases.js';
import { changesBetween, EMPTY_POLICY } from '../../src/policy/changes.js';
import { Evaluator } from '../../src/policy/evaluator.js';
import { resolveLabels } from '../../src/policy/labels.js';
import { DEPRECATED, LIMITS, OPERATORS } from '../../src/policy/language.js';
import { lintPolicy } from '../../src/policy/lint.js';
import { describeProblem } from '../../src/policy/problems.js';
import { lintSuccession } from '../../src/policy/succession.js';
import { anyPolicy, anyValue, oneTenant, requestBetween } from './arbitraries.js';
import { AUTHOR, courses, EDIT, editing, EDITOR, GUEST, guestsEdit } from './policies.js';
import { idOf, LOCKED, VIEW } from './policies.js';

const allows = (policy, request) => new Evaluator(policy).allows(request);
const many = (length, make) => Array.from({ length }, (_, n) => make(n));

describe('deciding', () => {
  test('a role grants outright, and a deny wins', () => {
    const asked = [editing(AUTHOR), editing(AUTHOR, true), editing(GUEST), editing('author')];
    expect(asked.map((one) => allows(courses(), one))).toEqual([true, false, false, false]);
  });

  test.each([
    ['eq', 'a', { holds: ['a'], fails: ['A', ''], mistyped: [['a'], 1] }],
    ['ne', 1, { holds: [2], fails: [1], mistyped: ['2', true, NaN] }],
    ['lt', 5, { holds: [4.9, -1], fails: [5], mistyped: ['4', false, -Infinity] }],
    ['lte', 5, { holds: [5], fails: [5.1], mistyped: ['5', [5]] }],
    ['in', ['1', '2'], { holds: ['2'], fails: ['12'], mistyped: [1, ['1']] }],
    ['under', 'a.b', { holds: ['a.b', 'a.b.c'], fails: ['a', 'a.bc'], mistyped: ['a/b', '', 1] }],
  ])('%s %j, against a value and against an attribute', (op, value, cases) => {
    for (const operand of [{ value }, { ref: 'subject.own.limit' }]) {
      const when = [{ attr: 'resource.x', op, ...operand }];
      const outcome = (x) => {
        const decide = (effect, role) =>
          allows(
            courses((policy) => (policy.rules = [{ effect, permission: EDIT, when }])),
            {
              permission: EDIT,
              subject: { tenant: 'T', roles: [role], own: { limit: value } },
              resource: { tenant: 'T', x },
            },
          );
        return { x, grants: decide('allow', GUEST), denies: !decide('deny', AUTHOR) };
      };
      for (const x of cases.holds) expect(outcome(x)).toEqual({ x, grants: true, denies: true });
      for (const x of cases.fails) expect(outcome(x)).toEqual({ x, grants: false, denies: false });
      for (const x of [...cases.mistyped, undefined, null, {}]) {
        expect(outcome(x)).toEqual({ x, grants: false, denies: true });
      }
    }
  });

  test('roles that cannot be read do not lift a deny for a role', () => {
    const rules = [
      { effect: 'allow', permission: EDIT },
      { effect: 'deny', permission: EDIT, roles: [GUEST] },
    ];
    const decide = (roles) =>
      allows({ ...courses(), rules }, { ...editing(GUEST), subject: { tenant: 'ACME', roles } });
    expect([[], [AUTHOR]].map(decide)).toEqual([true, true]);
    for (const roles of [[GUEST], GUEST, undefined, [[GUEST]]]) expect(decide(roles)).toBe(false);
  });

  test("no policy lets one tenant's subject reach another's resource", () => {
    const code = fc.oneof(
      fc.string(),
      fc.constantFrom('ACME', 'acme', 'ACME ', undefined),
      anyValue,
    );
    const requests = fc.array(requestBetween(oneTenant), { minLength: 10 });
    let allowedAtHome = 0;
    const property = fc.property(anyPolicy, requests, code, code, (policy, requests, a, b) => {
      expect(lintPolicy(policy).problems).toEqual([]);
      const evaluator = new Evaluator(policy);
      for (const request of requests.filter((one) => evaluator.allows(one))) {
        allowedAtHome++;
        for (const [own, reached] of [
          ['ACME', a],
          [a, 'ACME'],
          [a, b],
          [a, a],
        ]) {
          const subject = { ...request.subject, tenant: own };
          const resource = { ...request.resource, tenant: reached };
          if (!evaluator.allows({ ...request, subject, resource })) continue;
          expect([typeof own, own]).toEqual(['string', reached || 'not empty']);
        }
      }
    });
    fc.assert(property, { seed: 17, numRuns: 400 });
    expect(allowedAtHome).toBeGreaterThan(500);
  });

  test('leaving an attribute out never turns a deny into an allow', () => {
    const side = fc.constantFrom('subject', 'resource');
    const name = fc.constantFrom('a', 'b', 'roles');
    const request = requestBetween(oneTenant);
    const property = fc.property(anyPolicy, request, side, name, (policy, request, side, name) => {
      const less = { ...request, [side]: { ...request[side], [name]: undefined } };
      return allows(policy, request) || !allows(policy, less);
    });
    fc.assert(property, { seed: 17, numRuns: 1000 });
  });

  test('a request of any shape gets an answer', () => {
    const parts = {
      permission: fc.constant(EDIT),
      subject: fc.anything(),
      resource: fc.anything(),
    };
    const request = fc.oneof(fc.anything(), fc.record(parts));
    fc.assert(
      fc.property(request, (one) => allows(courses(), one) === false),
      { seed: 17 },
    );
  });
});

describe('lint', () => {
  const condition = (fields) => (policy) => (policy.rules[0].when[0] = { ...LOCKED, ...fields });
  const linesOf = (policy) => lintPolicy(policy).problems.map(describeProblem);
  const WHEN = 'rules[0].when[0]';

  test.each([
    ['dsl: is 2. Write 1', (p) => (p.dsl = 2)],
    ['rule: is not a known field. Remove it, or use one of: dsl,', (p) => (p.rule = [])],
    ['roles: is a list. Write an object', (p) => (p.roles = [])],
    ['roles.admin: is not a ULID in capitals. Give', (p) => (p.roles.admin = { label: 'x' })],
    [`roles.${VIEW}: is a permission's id too`, (p) => (p.roles[VIEW] = { label: 'x' })],
    [`roles.${GUEST}.label: repeats "author"`, (p) => (p.roles[GUEST].label = 'author')],
    [`roles.${GUEST}.label: would be taken for an id`, (p) => (p.roles[GUEST].label = AUTHOR)],
    [`roles.${GUEST}.label: is "a\u202eb". Write 1 to`, (p) => (p.roles[GUEST].label = 'a\u202eb')],
    [`roles.${GUEST}.label: is "\\ud800". Write`, (p) => (p.roles[GUEST].label = '\ud800')],
    [`roles.${GUEST}.system: is "yes". Write true or`, (p) => (p.roles[GUEST].system = 'yes')],
    [`roles.${GUEST}.replacedBy: leads back here`, (p) => (p.roles[GUEST].replacedBy = GUEST)],
    [`roles.${GUEST}.replacedBy: there is no role`, (p) => (p.roles[GUEST].replacedBy = VIEW)],
    ['rules[0].effect: is "Deny". Write "allow" or "deny"', (p) => (p.rules[0].effect = 'Deny')],
    ['rules[0].permission: there is no permission', (p) => (p.rules[0].permission = 'toString')],
    ['rules[0].roles: is empty. Name a role', (p) => (p.rules[0].roles = [])],
    ['rules[0].when: is null. Write a list', (p) => (p.rules[0].when = null)],
    [`${WHEN}.op: is "gt". Write one of: eq, ne, lt, lte, in, under.`, condition({ op: 'gt' })],
    [`${WHEN}.attr: is "locked". Write an attribute`, condition({ attr: 'locked' })],
    [`${WHEN}: has both value and ref`, condition({ ref: 'subject.id' })],
    [`${WHEN}: has neither value nor ref`, condition({ value: undefined })],
    [`${WHEN}.value: is "5". Write a number`, condition({ op: 'lt', value: '5' })],
    [`${WHEN}.value: is a list. Write a list whose`, condition({ op: 'in', value: [1, '1'] })],
    [`${WHEN}.value: is "a/b". Write a path with dots`, condition({ op: 'under', value: 'a/b' })],
    [`${WHEN}.value[0]: holds NUL or a lone surrogate`, condition({ op: 'in', value: ['\udc00'] })],
    [`${WHEN}.value: is too large a number`, condition({ value: 2 ** 53 })],
    [`${WHEN}.value: has 1001 characters. Keep it to 1000`, condition({ value: 'x'.repeat(1001) })],
    [`${WHEN}.attr: has 9 levels. Keep it to 8`, condition({ attr: `subject${'.a'.repeat(9)}` })],
    ['rules[0].when: has 17 items. Keep it', (p) => (p.rules[0].when = many(17, () => LOCKED))],
    ['rules: has 5001 items. Keep it to 5000', (p) => (p.rules = many(5001, () => p.rules[0]))],
    ['roles: has 502 roles. Keep it', (p) => many(500, (n) => (p.roles[idOf(n + 9)] = {}))],
    [
      `bytes. Keep it to ${LIMITS.policyBytes}`,
      (p) => (condition({ value: 'x'.repeat(1000) })(p), (p.rules = many(800, () => p.rules[0]))),
    ],
  ])('%s', (line, change) => {
    expect(linesOf(courses(change))).toEqual([expect.stringContaining(line)]);
  });

  test('anything in any place is either named, or can be run', () => {
    const placesIn = (value, path = []) =>
      Object.entries(typeof value === 'object' ? value : {}).flatMap(([key, part]) => [
        [...path, key],
        ...placesIn(part, [...path, key]),
      ]);
    const place = fc.constantFrom(...placesIn(courses()));
    const property = fc.property(place, fc.jsonValue(), (path, value) => {
      const source = courses((policy) => {
        path.slice(0, -1).reduce((parent, key) => parent[key], policy)[path.at(-1)] = value;
      });
      const { policy, problems } = lintPolicy(resolveLabels(source));
      if (policy) expect(testPolicy(policy, []).problems).toEqual([]);
      else expect(describeProblem(problems[0])).toMatch(/^\S.*: .+\. [A-Z].+\.$/s);
    });
    fc.assert(property, { seed: 17, numRuns: 1000 });
    const deep = JSON.parse(`${'['.repeat(50_000)}${']'.repeat(50_000)}`);
    expect(linesOf(courses(condition({ value: deep })))).toHaveLength(1);
  });

  test('an id is never removed, or given to another kind', () => {
    const pathsOf = (...args) => lintSuccession(...args).map(({ path }) => path);
    const renamed = courses((policy) => (policy.roles[GUEST].label = 'visitor'));
    expect(pathsOf(renamed, courses())).toEqual([]);
    const gone = courses((policy) => delete policy.roles[GUEST]);
    expect(pathsOf(gone, courses())).toEqual([`roles.${GUEST}`]);
    gone.permissions[GUEST] = { label: 'guest' };
    expect(pathsOf(gone, courses())).toEqual([`permissions.${GUEST}`]);
  });

  test('a deprecated operator warns, and still works', () => {
    DEPRECATED.eq = { since: '2030-01-01', remedy: 'Use "in"' };
    const { policy, warnings } = lintPolicy(courses());
    delete DEPRECATED.eq;
    expect(warnings.map(describeProblem)).toEqual([
      `${WHEN}.op: "eq" is deprecated, and may go after 2030-04-01. Use "in".`,
    ]);
    expect(allows(policy, editing(AUTHOR))).toBe(true);
  });

  test('no operator goes within 90 days of its deprecation', () => {
    // Every operator ever released, with the date of its deprecation. Never remove an entry.
    const released = { eq: null, ne: null, lt: null, lte: null, in: null, under: null };
    expect(Object.keys(released)).toEqual(expect.arrayContaining(Object.keys(OPERATORS)));
    for (const [op, since] of Object.entries(released)) {
      if (op in OPERATORS) expect(DEPRECATED[op]?.since ?? null).toBe(since);
      else expect(Date.now() - Date.parse(since)).toBeGreaterThan(90 * 86_400_000);
    }
  });
});

describe('tests', () => {
  const problemsOf = (...args) => testPolicy(...args).problems.map(describeProblem);

  test("an author's case fails if it is wrong, or misspelt so that it proves nothing", () => {
    const cases = [
      { ...editing(AUTHOR), allow: true },
      { ...editing(GUEST), allow: true, name: 'guests edit' },
      { ...editing('autor'), allow: false },
      { ...editing(AUTHOR), resource: {}, allow: false },
    ];
    expect(problemsOf(courses(), cases)).toEqual([
      expect.stringContaining('tests[1]: "guests edit" is denied, and should be allowed'),
      expect.stringContaining('tests[2].subject.roles[0]: is "autor"'),
      expect.stringContaining('tests[3].resource.tenant: is missing'),
    ]);
  });

  test('the two-tenant test finds an evaluator that ignores tenants, even behind a deny', () => {
    expect(testPolicy(courses(), []).counts).toEqual({ cases: 0, pairs: 4, pairsAllowed: 3 });
    const blind = ({ resource, ...request }) =>
      allows(courses(), { ...request, resource: { ...resource, tenant: request.subject.tenant } });
    const found = problemsOf(courses(), [], { allows: blind });
    expect(found).toHaveLength(3);
    expect(found[2]).toContain(`roles.${AUTHOR}: has "course.edit" in another tenant`);
  });
});

describe('changes', () => {
  const rule = (fields) => (policy) =>
    policy.rules.push({ effect: 'allow', permission: EDIT, ...fields });

  test.each([
    ['Grants "course.edit" to role "guest"', false, guestsEdit],
    [
      'Takes "course.edit" from system role "author"',
      true,
      (p) => p.roles[AUTHOR].permissions.pop(),
    ],
    ['Renames system role "author" to "writer"', false, (p) => (p.roles[AUTHOR].label = 'writer')],
    ['Makes "author" an ordinary role', true, (p) => delete p.roles[AUTHOR].system],
    ['Makes "guest" a system role', true, (p) => (p.roles[GUEST].system = true)],
    ['Adds role "editor"', false, (p) => (p.roles[EDITOR] = { label: 'editor' })],
    ['Replaces role "guest" with "author"', true, (p) => (p.roles[GUEST].replacedBy = AUTHOR)],
    ['Adds permission "new"', false, (p) => (p.permissions[idOf(9)] = { label: 'new' })],
    ['Adds rule: allow "course.edit" for "guest"', false, rule({ roles: [GUEST] })],
    ['Adds rule: allow "course.edit" for "author"', true, rule({ roles: [AUTHOR] })],
    ['Adds rule: allow "course.edit" for everyone', true, rule({})],
    [
      'Removes rule: deny "course.edit" for everyone when resource.locked eq true',
      true,
      (p) => delete p.rules,
    ],
  ])('%s (sign-off: %s)', (text, needsSignOff, change) => {
    expect(changesBetween(courses(), courses(change))).toEqual([{ text, needsSignOff }]);
  });

  test('order is no change, and a first system role needs a sign-off', () => {
    const reordered = courses((policy) => policy.roles[AUTHOR].permissions.reverse());
    expect(changesBetween(courses(), reordered)).toEqual([]);
    const first = changesBetween(EMPTY_POLICY, courses());
    expect(first).toContainEqual({ text: 'Adds system role "author"', needsSignOff: true });
  });
});
