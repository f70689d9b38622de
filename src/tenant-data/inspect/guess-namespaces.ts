import { groupBy } from '../../runtime/group-by.js';
import type { Draft } from './draft.js';
import { some } from './names.js';

export interface Namespace {
  pattern: string;
  names: string[];
  codes: string[];
}

/** The patterns by which these codes stand in the names of collections. */
export function namespacesIn(names: readonly string[], codes: ReadonlySet<string>): Namespace[] {
  const places = names.flatMap((name) => placesIn(name, codes));
  return [...groupBy(places, ({ pattern }) => pattern)].map(([pattern, found]) => ({
    pattern,
    names: found.map(({ name }) => name),
    codes: [...new Set(found.map(({ code }) => code))],
  }));
}

/** `keyed` are the collections whose documents name several tenants, and so are not one's whole. */
export function guessNamespaces(
  draft: Draft,
  namespaces: readonly Namespace[],
  keyed: ReadonlySet<string>,
): void {
  for (const namespace of namespaces) {
    const { pattern, names, codes } = namespace;
    const examples = some(names, 3);
    if (names.some((name) => keyed.has(name))) continue;
    if (mayBeChance(namespace)) {
      const message = `A tenant's code is in the name of ${examples}. If that is no accident, add "${pattern}" to "namespaces", and take those out of "collections".`;
      draft.warn('possible_namespace', message);
      continue;
    }
    draft.settings.namespaces = [...(draft.settings.namespaces ?? []), pattern];
    draft.explain(
      'namespaces',
      pattern,
      `The codes of ${codes.length} of the tenants stand there in ${examples}.`,
    );
  }
}

/** A tenant called "order" does not own `order_items`, nor one called "2024" `events_2024_01`. */
function mayBeChance({ pattern, codes }: Namespace): boolean {
  if (codes.every((code) => /^(v\d+|(19|20)\d\d)$/i.test(code))) return true;
  if (codes.every((code) => /^\d+$/.test(code))) return codes.length === 1 || /\d/.test(pattern);
  return codes.length === 1 && /^\p{Ll}+$/u.test(codes[0]!) && pattern.startsWith('{code}');
}

function placesIn(
  name: string,
  codes: ReadonlySet<string>,
): { name: string; pattern: string; code: string }[] {
  if (/[{}*]/.test(name)) return [];
  const ends = [...name.matchAll(/[_.:]|$/g)].map(({ index }) => index);
  const starts = [0, ...[...name.matchAll(/[_.:-]/g)].map(({ index }) => index + 1)];
  const places = starts.flatMap((start) =>
    ends
      .filter((end) => end - start < name.length && codes.has(name.slice(start, end)))
      .map((end) => ({
        name,
        code: name.slice(start, end),
        pattern: `${name.slice(0, start)}{code}${end < name.length ? `${name.charAt(end)}*` : ''}`,
      })),
  );
  // With the tenants "a" and "a_b", the longer is meant.
  return places.sort((a, b) => b.code.length - a.code.length).slice(0, 1);
}
