// Records that have both shapes, where the new value is not what the old one converts to.
import { z } from 'zod';
import { Failure } from '../runtime/errors.js';
import { untilAborted } from './abort.js';
import type { Scope } from './batch.js';

export const MOST_NAMED = 20;
const LONGEST_NAME = 200;

export interface Differences {
  count: number;
  /** The ids or keys of the first few. */
  names: string[];
}

const differences = z.object({ count: z.int().min(0), names: z.array(z.string()) });

/** Counts the names of the records that differ, as they come, and keeps the first few. */
export async function differencesAmong(names: AsyncIterable<string>): Promise<Differences> {
  const found: Differences = { count: 0, names: [] };
  for await (const name of names) {
    if (found.count++ < MOST_NAMED) found.names.push(name);
  }
  return found;
}

/** Calls a definition's `differing`, and checks and bounds its answer. */
export async function compareShapes(
  differing: (scope: Scope) => Promise<Differences>,
  scope: Scope,
): Promise<Differences> {
  const { data } = differences.safeParse(await untilAborted(scope.signal, () => differing(scope)));
  if (!data) {
    throw new Failure('invalid_count', 'differing must give {count, names}, with names as text.');
  }
  const names = data.names.slice(0, MOST_NAMED).map((name) => name.slice(0, LONGEST_NAME));
  return { count: data.count, names };
}

/** It quotes users' data. */
export function listNames({ count, names }: Differences): string {
  if (names.length === 0) return '';
  const more = count > names.length ? `, and ${count - names.length} more` : '';
  return `The records: ${names.map((name) => JSON.stringify(name)).join(', ')}${more}.`;
}
