// Ids last for ever, since services and memberships store them.
import { ulid } from 'ulid';
import type { Policy } from './language.js';
import type { Kind } from './lint.js';
import { Problems, quoted, type Problem } from './problems.js';

export function idsOf({ permissions, roles }: Policy): Map<string, Kind> {
  return new Map([
    ...Object.keys(permissions).map((id) => [id, 'permission'] as const),
    ...Object.keys(roles).map((id) => [id, 'role'] as const),
  ]);
}

/** `everUsed` may hold more than the previous version, since a rollback drops ids. */
export function lintSuccession(
  policy: Policy,
  previous: Policy,
  everUsed = idsOf(previous),
): Problem[] {
  const problems = new Problems();
  const ids = idsOf(policy);
  for (const [id, kind] of idsOf(previous)) {
    if (ids.has(id)) continue;
    const was = quoted(previous[`${kind}s`][id]?.label);
    const retire = kind === 'role' ? 'set its replacedBy' : 'grant it to nobody';
    const remedy = `Ids last for ever. Put it back, and ${retire}`;
    problems.add(`${kind}s.${id}`, `${was} is in the previous version, and not here`, remedy);
  }
  for (const [id, kind] of ids) {
    const was = everUsed.get(id) ?? kind;
    if (was === kind) continue;
    problems.add(`${kind}s.${id}`, `has been a ${was}'s id`, `Use a new one, like ${ulid()}`);
  }
  return problems.found;
}
