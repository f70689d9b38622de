// Checks a policy by itself. succession.ts checks it against those before it.
import { ulid } from 'ulid';
import { DEPRECATED, DEPRECATION_DAYS, DSL_VERSION, LIMITS, OPERATORS } from './language.js';
import { isObject, isScalar, ORG_PATH, ULID, type Operator, type Policy } from './language.js';
import { pathTo, Problems, quoted, type Problem } from './problems.js';

const DAY_MS = 86_400_000;
const ATTRIBUTE = /^(subject|resource)(\.[\p{L}_$][\p{L}\p{M}\p{N}_$-]*)+$/u;
/** Postgres stores neither, and OPA hashes half of a surrogate pair otherwise than we do. */
const BROKEN_TEXT = /[\0\p{Cs}]/u;
/** An approver goes by labels, so nothing in one may be invisible. */
const LABEL = /^(?! )(?:[^\p{Cc}\p{Cf}\p{Cs}\p{Z}\p{Default_Ignorable_Code_Point}]| )+(?<! )$/u;

const SCALAR = 'text, a number, true or false';
const OPERANDS: Record<Operator, [wanted: string, fits: (value: unknown) => boolean]> = {
  eq: [SCALAR, isScalar],
  ne: [SCALAR, isScalar],
  lt: ['a number', Number.isFinite],
  lte: ['a number', Number.isFinite],
  in: [
    'a list whose items are all text, all numbers or all booleans',
    (list) =>
      Array.isArray(list) && list.every((item) => isScalar(item) && typeof item === typeof list[0]),
  ],
  under: [
    'a path with dots between its units, such as "company.sales"',
    (path) => typeof path === 'string' && ORG_PATH.test(path),
  ],
};

export type Kind = 'permission' | 'role';

export interface Linted {
  /** Only if there are no problems. */
  policy?: Policy;
  problems: Problem[];
  warnings: Problem[];
}

export function lintPolicy(source: unknown): Linted {
  const lint = new Lint();
  lint.policy(source);
  const { found: problems, warnings } = lint;
  return { policy: problems.length === 0 ? (source as Policy) : undefined, problems, warnings };
}

class Lint extends Problems {
  readonly warnings: Problem[] = [];
  private declared: Record<Kind, Record<string, unknown>> = { permission: {}, role: {} };

  policy(source: unknown): void {
    // Nothing else can be judged in a language that we do not know.
    if (isObject(source) && source.dsl !== DSL_VERSION) {
      return this.mismatch(
        'dsl',
        source.dsl,
        `${DSL_VERSION}, the only version that is known here`,
      );
    }
    const top = this.object('', source, ['dsl', 'permissions', 'roles', 'rules']);
    if (!top) return;
    const permissions = this.declare('permission', top.permissions, LIMITS.permissions);
    const roles = this.declare('role', top.roles, LIMITS.roles);
    if (!permissions || !roles) return;

    for (const [id, permission] of Object.entries(permissions)) {
      this.object(pathTo('permissions', id), permission, ['label']);
    }
    for (const [id, role] of Object.entries(roles)) this.role(id, role);
    for (const [path, rule] of this.items('rules', top.rules, LIMITS.rules)) this.rule(path, rule);
    // Only now is it known to be shallow enough to be written out.
    if (this.found.length > 0) return;
    this.isWithin('', Buffer.byteLength(JSON.stringify(source)), LIMITS.policyBytes, 'bytes');
  }

  private declare(kind: Kind, entries: unknown, most: number): object | undefined {
    const section = `${kind}s`;
    if (!isObject(entries)) {
      return void this.mismatch(section, entries, `an object that maps each id to its ${kind}`);
    }
    if (!this.isWithin(section, Object.keys(entries).length, most, section)) return undefined;
    const labels = new Set<unknown>();
    for (const [id, entry] of Object.entries(entries)) {
      const path = pathTo(section, id);
      if (!ULID.test(id)) {
        this.add(path, 'is not a ULID in capitals', `Give a new ${kind} a new id, like ${ulid()}`);
      } else if (Object.hasOwn(this.declared.permission, id)) {
        this.add(path, "is a permission's id too", `Give the role a new id, like ${ulid()}`);
      }
      if (isObject(entry)) this.label(`${path}.label`, entry.label, labels);
    }
    return (this.declared[kind] = entries);
  }

  private label(path: string, label: unknown, taken: Set<unknown>): void {
    const most = LIMITS.labelLength;
    if (typeof label !== 'string' || label.length > most || !LABEL.test(label)) {
      this.mismatch(path, label, `1 to ${most} visible characters, with no space at either end`);
    } else if (ULID.test(label)) {
      this.add(path, 'would be taken for an id', 'Write a name that people can read');
    } else if (taken.has(label.normalize())) {
      this.add(path, `repeats ${quoted(label)}`, 'Give each its own label');
    } else {
      taken.add(label.normalize());
    }
  }

  private role(id: string, source: unknown): void {
    const path = pathTo('roles', id);
    const role = this.object(path, source, ['label', 'system', 'permissions', 'replacedBy']);
    if (!role) return;
    if (role.system !== undefined && typeof role.system !== 'boolean') {
      this.mismatch(`${path}.system`, role.system, 'true or false');
    }
    this.references(`${path}.permissions`, role.permissions, 'permission');
    if (role.replacedBy === undefined) return;
    this.reference(`${path}.replacedBy`, role.replacedBy, 'role');
    let next: unknown = role.replacedBy;
    for (let hops = 0; hops < LIMITS.roles && typeof next === 'string' && next !== id; hops++) {
      next = (Object(this.declared.role[next]) as typeof role).replacedBy;
    }
    if (next === id) this.add(`${path}.replacedBy`, 'leads back here', 'Name a role that stays');
  }

  private rule(path: string, source: unknown): void {
    const rule = this.object(path, source, ['effect', 'permission', 'roles', 'when']);
    if (!rule) return;
    if (rule.effect !== 'allow' && rule.effect !== 'deny') {
      this.mismatch(`${path}.effect`, rule.effect, '"allow" or "deny"');
    }
    this.reference(`${path}.permission`, rule.permission, 'permission');
    this.references(`${path}.roles`, rule.roles, 'role');
    if (Array.isArray(rule.roles) && rule.roles.length === 0) {
      this.add(`${path}.roles`, 'is empty', 'Name a role, or leave the field out to mean everyone');
    }
    for (const [at, condition] of this.items(`${path}.when`, rule.when, LIMITS.conditions)) {
      this.condition(at, condition);
    }
  }

  private condition(path: string, source: unknown): void {
    const condition = this.object(path, source, ['attr', 'op', 'value', 'ref']);
    if (!condition) return;
    const { attr, op, value, ref } = condition;
    this.attribute(`${path}.attr`, attr);
    if (typeof op !== 'string' || !Object.hasOwn(OPERATORS, op)) {
      return this.mismatch(`${path}.op`, op, `one of: ${Object.keys(OPERATORS).join(', ')}`);
    }
    this.warnIfDeprecated(`${path}.op`, op as Operator);
    if ((value === undefined) === (ref === undefined)) {
      const has = ref === undefined ? 'neither value nor ref' : 'both value and ref';
      this.add(path, `has ${has}`, 'Give a value, or name another attribute in ref');
    } else if (ref !== undefined) {
      this.attribute(`${path}.ref`, ref);
    } else {
      this.operand(`${path}.value`, value, op as Operator);
    }
  }

  private warnIfDeprecated(path: string, op: Operator): void {
    const deprecation = DEPRECATED[op];
    if (!deprecation) return;
    const until = new Date(Date.parse(deprecation.since) + DEPRECATION_DAYS * DAY_MS);
    const reason = `"${op}" is deprecated, and may go after ${until.toISOString().slice(0, 10)}`;
    this.warnings.push({ path, reason, remedy: deprecation.remedy });
  }

  private operand(path: string, value: unknown, op: Operator): void {
    const [wanted, fits] = OPERANDS[op];
    if (!fits(value)) return this.mismatch(path, value, `${wanted}, for "${op}"`);
    const items = Array.isArray(value) ? this.items(path, value, LIMITS.listItems) : undefined;
    for (const [at, item] of items ?? [[path, value] as const]) {
      if (typeof item === 'number' && Math.abs(item) > Number.MAX_SAFE_INTEGER) {
        this.add(at, 'is too large a number to be kept exactly', 'Write an id as text');
      }
      if (typeof item !== 'string') continue;
      this.isWithin(at, item.length, LIMITS.textLength, 'characters');
      if (BROKEN_TEXT.test(item)) this.add(at, 'holds NUL or a lone surrogate', 'Remove it');
    }
  }

  private attribute(path: string, name: unknown): void {
    if (typeof name !== 'string' || name.length > LIMITS.textLength || !ATTRIBUTE.test(name)) {
      return this.mismatch(path, name, 'an attribute, such as "subject.id" or "resource.owner.id"');
    }
    this.isWithin(path, name.split('.').length - 1, LIMITS.attributeDepth, 'levels');
  }

  private references(path: string, ids: unknown, kind: Kind): void {
    for (const [at, id] of this.items(path, ids, LIMITS.listItems)) this.reference(at, id, kind);
  }

  private reference(path: string, id: unknown, kind: Kind): void {
    if (typeof id !== 'string') return this.mismatch(path, id, `the id of a ${kind}`);
    if (Object.hasOwn(this.declared[kind], id)) return;
    const remedy = `Declare it under "${kind}s", or name one that is there`;
    this.add(path, `there is no ${kind} ${quoted(id)}`, remedy);
  }
}
