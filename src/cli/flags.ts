import { InvalidArgumentError, Option } from 'commander';

export const EXIT_HELP = '\nExit 0: done. Exit 1: failed. Exit 2: refused before any change.';

/** The end of a command's help. */
export function examples(program: string, lines: readonly string[]): string {
  return `\nExamples:\n${lines.map((line) => `  ${program} ${line}`).join('\n')}`;
}

export function acceptOption(): Option {
  return new Option(
    '--accept-unaccounted',
    "go on although the profile misses some of the tenant's documents",
  );
}

export function deepOption(): Option {
  return new Option(
    '--deep',
    "search the neighbours' documents too, which reads the whole database",
  );
}

/** For flags that take several names, with commas or by being repeated. */
export function nameList(value: string, earlier: string[] = []): string[] {
  const names = value.split(',').map((name) => name.trim());
  if (!names.some(Boolean)) throw new InvalidArgumentError('It names no collection.');
  return [...earlier, ...names.filter(Boolean)];
}

export function onlyOnce(value: string, earlier: string | undefined): string {
  if (earlier !== undefined) throw new InvalidArgumentError('The flag may be given only once.');
  return value;
}

export function wholeNumber(least = 0, most = Infinity): (text: string) => number {
  const range = most < Infinity ? ` from ${least} to ${most}` : least ? `, ${least} or more` : '';
  return (text) => {
    const value = /^\d{1,15}$/.test(text) ? Number(text) : NaN;
    if (value >= least && value <= most) return value;
    throw new InvalidArgumentError(`It must be a whole number${range}.`);
  };
}

export function decimalNumber(text: string): number {
  if (/^\d{1,15}(\.\d{1,15})?$/.test(text)) return Number(text);
  throw new InvalidArgumentError('It must be a number, such as 30 or 0.5.');
}
