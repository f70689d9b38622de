// Bounds that no real profile comes near. They are checked first, so that whatever reads a profile
// after that may take its time and recurse.

const DEEPEST_NESTING = 16;
const MOST_VALUES = 200_000;
const LONGEST_LIST = 5000;
const LONGEST_TEXT = 1000;

/** Names the first entry that is too large or too deep. */
export function excessIn(input: unknown): string | undefined {
  let values = 0;
  const visit = (value: unknown, path: readonly string[]): string | undefined => {
    const problem = (what: string): string =>
      `${path.join('.') || 'The whole'}: ${what}. Check that this is the right file`;
    if (++values > MOST_VALUES) return problem(`the profile has more than ${MOST_VALUES} values`);
    if (path.length > DEEPEST_NESTING) return problem(`nested more than ${DEEPEST_NESTING} deep`);
    if ([value, path.at(-1)].some((text) => typeof text === 'string' && text.length > LONGEST_TEXT))
      return problem(`longer than ${LONGEST_TEXT} characters`);
    if (Array.isArray(value) && value.length > LONGEST_LIST)
      return problem(`has more than ${LONGEST_LIST} items`);
    if (typeof value !== 'object' || value === null) return undefined;
    for (const key of Object.keys(value)) {
      const excess = visit((value as Record<string, unknown>)[key], [...path, key]);
      if (excess) return excess;
    }
    return undefined;
  };
  return visit(input, []);
}
