// The header in which the API names the query parameters that it ignored. Both sides use this file.

export const IGNORED_HEADER = 'Tenantflow-Ignored-Parameters';

const LONGEST_ENCODED_NAME = 64;

export interface IgnoredParameter {
  name: string;
  /** The parameter of the route that was probably meant. */
  nearest?: string;
}

/** A list as RFC 9651 has it: `"stauts";nearest="status", "foo"`. Names are percent-encoded. */
export function writeIgnored(ignored: IgnoredParameter[]): string {
  return ignored
    .map(({ name, nearest }) => `"${encoded(name)}"${nearest ? `;nearest="${nearest}"` : ''}`)
    .join(', ');
}

/** Names stay encoded, and so are safe to print. */
export function readIgnored(header: string): IgnoredParameter[] {
  const entries = header.matchAll(/"([!#-~]*)"(?:;nearest="(\w+)")?/g);
  return [...entries].map(([, name = '', nearest]) => ({ name, nearest }));
}

export function describeIgnored(ignored: IgnoredParameter[]): string {
  const names = ignored.map(
    ({ name, nearest }) => `"${name}"${nearest ? ` (did you mean "${nearest}"?)` : ''}`,
  );
  return `ignored the unknown query parameter${names.length > 1 ? 's' : ''} ${names.join(', ')}`;
}

function encoded(name: string): string {
  let text = '';
  for (const character of name.replace(/\p{Cs}/gu, '\ufffd')) {
    const next = encodeURIComponent(character);
    if (text.length + next.length > LONGEST_ENCODED_NAME) return `${text}...`;
    text += next;
  }
  return text;
}
