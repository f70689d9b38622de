import { parseProfile } from '../ownership/profile.js';
import type { Proposed } from './inspection.js';
import { some } from './names.js';

const SEPARATORS = /[_.:]/g;

/** Looks for tenants' codes in the names of collections. */
export function guessNamespaces(
  names: readonly string[],
  codes: ReadonlySet<string>,
): Proposed<string[]> {
  const prefixes = new Map<string, { names: string[]; codes: Set<string> }>();
  for (const name of names) {
    for (const { prefix, code } of codesIn(name, codes)) {
      const seen = prefixes.get(prefix) ?? { names: [], codes: new Set() };
      seen.names.push(name);
      prefixes.set(prefix, { names: seen.names, codes: seen.codes.add(code) });
    }
  }

  const usual = parseProfile({}).namespacePrefixes;
  const proposed: Proposed<string[]> = { value: [], guesses: [], warnings: [] };
  for (const [prefix, seen] of prefixes) {
    const examples = some(seen.names, 3);
    // One tenant called "order" does not make `order_items` its own.
    const isChance = seen.codes.size === 1 && /^\p{Ll}+$/u.test([...seen.codes].join());
    if (prefix.endsWith('{code}')) {
      proposed.warnings.push({
        code: 'unsupported_namespace',
        message: `The names of ${examples} end in a tenant's code. A profile can only describe names in which a separator follows the code.`,
      });
    } else if (isChance && !usual.includes(prefix)) {
      proposed.warnings.push({
        code: 'possible_namespace',
        message: `One tenant's code is in the name of ${examples}. If that is no accident, add "${prefix}" to "namespacePrefixes".`,
      });
    } else {
      proposed.value.push(prefix);
      const evidence = `The codes of ${seen.codes.size} of the tenants stand there in ${examples}.`;
      proposed.guesses.push({ setting: 'namespacePrefixes', value: prefix, evidence });
    }
  }
  return proposed;
}

function codesIn(name: string, codes: ReadonlySet<string>): { prefix: string; code: string }[] {
  if (/[{}]/.test(name)) return [];
  const cuts = [...name.matchAll(SEPARATORS)].map(({ index }) => index);
  const starts = [0, ...[...name.matchAll(/[_.:-]/g)].map(({ index }) => index + 1)];
  return starts.flatMap((start) =>
    [...cuts, name.length]
      .filter((end) => end > start && end - start < name.length)
      .map((end) => ({
        code: name.slice(start, end),
        prefix: `${name.slice(0, start)}{code}${name.charAt(end)}`,
      }))
      .filter(({ code }) => codes.has(code)),
  );
}
