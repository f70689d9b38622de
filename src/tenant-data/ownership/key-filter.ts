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
  if (!key.mayBeWrapped && !isNested) return [{ [path]: { $in: plain } }];
  const pointers = classes.map((name) => `${name}$${key.code}`);
  const isKey = { $in: [...plain, ...pointers] };
  const isInNested = { $in: [...isKey.$in, ...wholeDbRefs(classes, plain)] };
  return [
    { [path]: isKey },
    dbRefsAt(path, plain),
    ...(isNested ? nestedBranches(path, isInNested) : []),
  ];
}

/** The first condition lets an index on `path` pass over every value that is no subdocument. */
export function dbRefsAt(path: string, ids: readonly unknown[]): Document {
  return { [path]: { $type: 'object' }, [`${path}.$id`]: { $in: ids } };
}

/** Inside nested lists, the server can compare a DBRef only as a whole. */
export function wholeDbRefs(collections: readonly string[], ids: readonly unknown[]): Document[] {
  return collections.flatMap(($ref) => ids.map(($id) => ({ $ref, $id })));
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
