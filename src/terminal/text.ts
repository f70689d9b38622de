/** Control characters, line separators, and the marks that reorder text. */
const UNPRINTABLE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

/** Names come from databases, files and servers, and must not be able to steer the terminal. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (character) =>
    character < ' '
      ? JSON.stringify(character).slice(1, -1)
      : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** The same value as `JSON.stringify` gives, which leaves some control characters as they are. */
export function printableJson(value: unknown): string {
  return JSON.stringify(value, null, 2).split('\n').map(printable).join('\n');
}

export function count(value: number): string {
  return value.toLocaleString('en');
}

/** A line of a log, with the local time. */
export function stamped(message: string, at = new Date()): string {
  return `[${at.toTimeString().slice(0, 8)}] ${printable(message)}`;
}

/** One word for a POSIX shell, in a command that is printed to be pasted. */
export function shellWord(text: string): string {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}
