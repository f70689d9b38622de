// What is wrong with a policy or its tests, and the checks of shape that the two share.
import { isObject } from './language.js';

export interface Problem {
  /** Such as `rules[2].when[0].op`. */
  path: string;
  reason: string;
  remedy: string;
}

const MOST_QUOTED = 60;

export function describeProblem({ path, reason, remedy }: Problem): string {
  return `${path}: ${reason}. ${remedy}.`;
}

/** A value for a message: short, and with nothing in it that a log or Postgres would refuse. */
export function quoted(value: unknown): string {
  if (typeof value === 'object' && value !== null) {
    return Array.isArray(value) ? 'a list' : 'an object';
  }
  if (typeof value !== 'string') return String(value);
  return JSON.stringify(value.length > MOST_QUOTED ? `${value.slice(0, MOST_QUOTED)}…` : value);
}

export function pathTo(parent: string, key: string): string {
  if (!/^\w{1,60}$/.test(key)) return `${parent}[${quoted(key)}]`;
  return parent ? `${parent}.${key}` : key;
}

export class Problems {
  readonly found: Problem[] = [];

  add(path: string, reason: string, remedy: string): void {
    this.found.push({ path: path || '(top)', reason, remedy });
  }

  /** `wanted` completes "Write …". */
  mismatch(path: string, value: unknown, wanted: string): void {
    this.add(path, value === undefined ? 'is missing' : `is ${quoted(value)}`, `Write ${wanted}`);
  }

  /** Gives the object, if it is one, whatever fields it has beside the known. */
  object(path: string, value: unknown, known: string[]): Record<string, unknown> | undefined {
    const fields = known.join(', ');
    if (!isObject(value)) return void this.mismatch(path, value, `an object with ${fields}`);
    for (const key of Object.keys(value).filter((each) => !known.includes(each))) {
      this.add(pathTo(path, key), 'is not a known field', `Remove it, or use one of: ${fields}`);
    }
    return value;
  }

  /** Gives each item with its path. A list that is left out has none. */
  items(path: string, value: unknown, most: number): [path: string, item: unknown][] {
    if (value === undefined) return [];
    if (!Array.isArray(value)) this.mismatch(path, value, 'a list');
    else if (this.isWithin(path, value.length, most, 'items'))
      return value.map((item, index) => [`${path}[${index}]`, item]);
    return [];
  }

  isWithin(path: string, count: number, most: number, unit: string): boolean {
    if (count > most) this.add(path, `has ${count} ${unit}`, `Keep it to ${most}`);
    return count <= most;
  }
}
