// What the server is asked, to find the documents that name a tenant.
import type { Document } from 'mongodb';
import { toDriverValue } from '../mongo/driver-values.js';
import type { KeyRule } from '../profile/profile.js';
import type { TenantKey } from './tenant-key.js';

/** How many lists may stand directly inside each other. */
const DEEPEST_NESTING = 4;

/** Each branch can use an index on the rule's path, except those for nested lists. */
export function branchesFor(key: TenantKey, rule: KeyRule): Document[] {
  const { path, shape, classes, isNested } = rule;
  if (shape === 'map') return key.texts.map((text) => ({ [`${path}.${text}`]: { $exists: true } }));
  const plain = key.forms.map(toDriverValue);
  const pointers = classes.map((name) => `${name}$${key.code}`);
  const isKey = { $in: [...plain, ...pointers] };
  return [
    { [path]: isKey },
    ...dbRefsAt(rule, plain),
    ...(isNested ? nestedBranches(path, isKey) : []),
  ];
}

export function dbRefsAt(
  { path, isNested }: { path: string; isNested?: boolean },
  ids: readonly unknown[],
): Document[] {
  return [
    // The first condition lets an index on `path` pass over every value that is no subdocument.
    { [path]: { $type: 'object' }, [`${path}.$id`]: { $in: ids } },
    ...(isNested ? nestedBranches(`${path}.$id`, { $in: ids }) : []),
  ];
}

/** A query opens one list at each step of a path. These open more, at any one step. */
export function nestedBranches(path: string, isWanted: Document): Document[] {
  const steps = path.split('.');
  return steps.flatMap((_, index) => {
    const [list, rest] = [steps.slice(0, index + 1).join('.'), steps.slice(index + 1).join('.')];
    let condition: Document = { $elemMatch: rest ? { [rest]: isWanted } : isWanted };
    return Array.from({ length: DEEPEST_NESTING - 1 }, () => {
      condition = { $elemMatch: condition };
      return { [list]: condition };
    });
  });
}
