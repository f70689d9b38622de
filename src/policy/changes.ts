// The difference between two versions, by label, and which part of it needs a second person.
import type { Condition, Policy, PolicyRole, Rule } from './language.js';

export interface PolicyChange {
  text: string;
  needsSignOff: boolean;
}

export const EMPTY_POLICY: Policy = { dsl: 1, permissions: {}, roles: {} };

export function changesBetween(before: Policy, after: Policy): PolicyChange[] {
  const changes: PolicyChange[] = [];
  const note = (text: string, needsSignOff = false): void =>
    void changes.push({ text, needsSignOff });
  const labelOf = (id: string): string =>
    JSON.stringify(
      (after.permissions[id] ?? after.roles[id] ?? before.permissions[id] ?? before.roles[id])
        ?.label,
    );
  // In either version, or the mark could be taken off in the release that makes the change.
  const roleIds = idsIn(before.roles, after.roles);
  const system = new Set(
    roleIds.filter((id) => before.roles[id]?.system || after.roles[id]?.system),
  );

  for (const id of idsIn(before.permissions, after.permissions)) {
    const [was, is] = [before.permissions[id], after.permissions[id]];
    if (!was || !is) note(`${is ? 'Adds' : 'Removes'} permission ${labelOf(id)}`);
    else if (was.label !== is.label)
      note(`Renames permission ${JSON.stringify(was.label)} to ${labelOf(id)}`);
  }

  for (const id of roleIds) {
    const [was, is] = [before.roles[id], after.roles[id]];
    const isSystem = system.has(id);
    const kind = isSystem ? 'system role' : 'role';
    const role = `${kind} ${labelOf(id)}`;
    if (!was || !is) note(`${is ? 'Adds' : 'Removes'} ${role}`, isSystem);
    if (was && is && was.label !== is.label) {
      note(`Renames ${kind} ${JSON.stringify(was.label)} to ${labelOf(id)}`);
    }
    if (was && is && Boolean(was.system) !== Boolean(is.system)) {
      note(`Makes ${labelOf(id)} ${is.system ? 'a system role' : 'an ordinary role'}`, true);
    }
    for (const one of onlyIn(is, was)) note(`Grants ${labelOf(one)} to ${role}`, isSystem);
    for (const one of onlyIn(was, is)) note(`Takes ${labelOf(one)} from ${role}`, isSystem);
    if (is && is.replacedBy !== was?.replacedBy) {
      const by = is.replacedBy;
      if (by) note(`Replaces ${role} with ${labelOf(by)}`, isSystem || system.has(by));
      else note(`No longer replaces ${role}`, isSystem);
    }
  }

  const [oldRules, newRules] = [rulesOf(before), rulesOf(after)];
  const noteRules = (verb: string, rules: typeof oldRules, others: typeof oldRules): void => {
    for (const [key, rule] of rules) {
      const reachesSystem = rule.roles?.some((id) => system.has(id)) ?? system.size > 0;
      if (!others.has(key)) note(`${verb} rule: ${describeRule(rule, labelOf)}`, reachesSystem);
    }
  };
  noteRules('Removes', oldRules, newRules);
  noteRules('Adds', newRules, oldRules);
  return changes;
}

function idsIn(before: object, after: object): string[] {
  return Object.keys({ ...after, ...before });
}

/** The permissions that one version of a role has, and the other has not. */
function onlyIn(role: PolicyRole | undefined, other: PolicyRole | undefined): string[] {
  const others = new Set(other?.permissions);
  return [...new Set(role?.permissions)].filter((id) => !others.has(id));
}

/** By what they mean: the order of rules, roles and conditions counts for nothing. */
function rulesOf({ rules = [] }: Policy): Map<string, Rule> {
  const keyOf = ({ effect, permission, roles, when = [] }: Rule): string =>
    JSON.stringify([effect, permission, roles?.toSorted(), when.map(describeCondition).sort()]);
  return new Map(rules.map((rule) => [keyOf(rule), rule]));
}

function describeRule(rule: Rule, labelOf: (id: string) => string): string {
  const { effect, permission, roles, when = [] } = rule;
  const whom = roles?.map(labelOf).join(', ') ?? 'everyone';
  const conditions = when.length > 0 ? ` when ${when.map(describeCondition).join(' and ')}` : '';
  return `${effect} ${labelOf(permission)} for ${whom}${conditions}`;
}

function describeCondition({ attr, op, value, ref }: Condition): string {
  return `${attr} ${op} ${ref ?? JSON.stringify(value)}`;
}
