// The rule `name`. Only the library's lists are used, and its version is pinned: a seed must pick
// the same name in every worker.
import { numberIn, type Seed } from './key.js';

export interface Names {
  first: string[];
  last: string[];
}

export const NO_NAMES: Names = { first: [], last: [] };

let loading: Promise<Names> | undefined;

export function loadNames(): Promise<Names> {
  return (loading ??= import('@faker-js/faker/locale/en').then(({ faker }) => {
    const { first_name: first, last_name: last } = faker.rawDefinitions.person ?? {};
    return { first: plainNamesIn(first), last: plainNamesIn(last) };
  }));
}

/** One word for one word, and two for more. No word of the real name is among them. */
export function nameFor(real: string, seed: Seed, { first, last }: Names): string {
  const folded = real.slice(0, 100).toLowerCase();
  const pick = (names: string[], draw: number): string => {
    const name = names[draw % names.length]!;
    return folded.includes(name.toLowerCase()) ? pick(names, draw + 1) : name;
  };
  const given = pick(first, numberIn(seed));
  return /\S\s+\S/.test(folded) ? `${given} ${pick(last, numberIn(seed, 6))}` : given;
}

function plainNamesIn(bySex: object | null | undefined): string[] {
  const names = (Object.values(bySex ?? {}) as string[][]).flat();
  return [...new Set(names)].filter((name) => /^[A-Z][a-z]+$/.test(name)).sort();
}
