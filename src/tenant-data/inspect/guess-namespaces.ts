import { parseProfile } from '../profile/parse.js';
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
    if (prefix.endsWith('{code}')) {
      proposed.warnings.push({
        code: 'unsupported_namespace',
        message: `The names of ${examples} end in a tenant's code. A profile can only describe names in which a separator follows the code.`,
      });
    } else if (mayBeChance([...seen.codes]) && !usual.includes(prefix)) {
      proposed.warnings.push({
        code: 'possible_namespace',
        message: `A tenant's code is in the name of ${examples}. If that is no accident, add "${prefix}" to "namespacePrefixes".`,
      });
    } else {
      proposed.value.push(prefix);
      const evidence = `The codes of ${seen.codes.size} of the tenants stand there in ${examples}.`;
      proposed.guesses.push({ setting: 'namespacePrefixes', value: prefix, evidence });
    }
  }
  return proposed;
}

/** A tenant called "order" does not own `order_items`, nor one called "2024" `events_2024_01`. */
function mayBeChance(codes: string[]): boolean {
  const isOneWord = codes.length === 1 && /^\p{Ll}+$/u.test(codes.join());
  return isOneWord || codes.every((code) => /^v?\d+$/i.test(code));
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
