// What stops a masked job. It is told by path and count, and never by value.
import { BsonType } from '../../../bson/walker.js';
import { Failure } from '../../../runtime/errors.js';
import { withoutAddresses } from './output-check.js';
import type { Rule } from './rules.js';
import type { PathNode } from './tree.js';

const MOST_SHOWN = 1000;
const TYPE_NAMES = new Map<number, string>(
  Object.entries(BsonType).map(([name, type]) => [type, name]),
);

export const NO_RULE = 'no rule';
export const NO_KEY_RULE = 'keys with no {key} rule';
export const ADDRESS = 'an unmasked address';

export function cannotTake(rule: Rule, type: number): string {
  return `${TYPE_NAMES.get(type)} values that "${rule}" cannot take`;
}

export class Problems {
  private readonly counts = new Map<PathNode, Map<string, number>>();

  constructor(private readonly collection: string) {}

  get isEmpty(): boolean {
    return this.counts.size === 0;
  }

  add(node: PathNode, problem: string): void {
    const counts = this.counts.get(node) ?? new Map<string, number>();
    this.counts.set(node, counts.set(problem, (counts.get(problem) ?? 0) + 1));
  }

  /** Throws one failure for all of them, if there are any. */
  static refuse(all: readonly Problems[]): void {
    const counts = new Map<string, number>();
    const kinds = new Set<string>();
    for (const { collection, counts: byNode } of all) {
      for (const [{ path }, problems] of byNode) {
        for (const [problem, count] of problems) {
          const line = `"${collection}.${withoutAddresses(path)}": ${problem}`;
          counts.set(line, (counts.get(line) ?? 0) + count);
          kinds.add(problem);
        }
      }
    }
    if (counts.size === 0) return;

    const lines = [...counts].map(([line, count]) => `${line} (${count})`).sort();
    const more = lines.length > MOST_SHOWN ? `; and ${lines.length - MOST_SHOWN} more` : '';
    const list = lines.slice(0, MOST_SHOWN).join('; ') + more;
    if (kinds.size === 1 && kinds.has(ADDRESS)) {
      throw new Failure(
        'unmasked_address',
        `The rules let addresses through. ${list}. Mask each path with "email", or with "text" where the address is inside longer text.`,
      );
    }
    throw new Failure(
      'unmasked_field',
      `The masking rules do not cover every value. ${list}. Give each path a rule that takes its values. "tenantflow inspect --masking" proposes them.`,
    );
  }
}
