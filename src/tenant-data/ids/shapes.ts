// A new generated id looks like the old one: the same length, prefix and alphabet.
import { createHash } from 'node:crypto';

/** What the ids of one length and prefix have in common. It is stored in a plan. */
export interface Shape {
  /** What they all begin with. */
  start: string;
  /** The letters and digits that follow. */
  alphabet: string;
}

const WORDS_IN_FRONT = /^([A-Za-z]{1,12}[_-]){1,2}(?=.{6})/;
const ULID = /^[0-7][0-9A-HJKMNP-TV-Z]{25}$/i;
const ULID_TIME = 10;
const LEAST_DRAWN = 8;
const MOST_SHAPES = 200;
const KINDS = [/\d/g, /[a-z]/g, /[A-Z]/g];

export class Shapes {
  readonly known: Map<string, Shape>;

  constructor(known: Iterable<[string, Shape]> = []) {
    this.known = new Map(known);
  }

  learn(id: string): void {
    const name = nameOf(id);
    const { start = id, alphabet = '' } = this.known.get(name) ?? {};
    if (!this.known.has(name) && this.known.size === MOST_SHAPES) return;
    let common = 0;
    while (common < start.length && start[common] === id[common]) common++;
    const characters = new Set(alphabet + id.slice(prefixOf(id).length));
    this.known.set(name, { start: id.slice(0, common), alphabet: [...characters].sort().join('') });
  }

  /** The same id and salt always give the same result. */
  derive(id: string, salt: string): string {
    const prefix = prefixOf(id);
    const { start = '', alphabet = '' } = this.known.get(nameOf(id)) ?? {};
    // One id alone has everything in common with itself. Its first character often marks its kind.
    const common = start.length < id.length && id.startsWith(start) ? start.length : 0;
    const wanted = Math.max(common, ULID.test(id) ? ULID_TIME : 1);
    const kept = Math.max(prefix.length, Math.min(wanted, id.length - LEAST_DRAWN));
    const characters = [...new Set(alphabet + id.slice(prefix.length))].join('');
    for (let attempt = 0; ; attempt++) {
      // Too few characters to choose from would give the old id again.
      const from = attempt < 3 ? characters : ALPHANUMERIC;
      const drawn = id.slice(0, kept) + drawnLike(id.slice(kept), from, `${salt}/${attempt}/${id}`);
      if (drawn !== id || from === ALPHANUMERIC) return drawn;
    }
  }
}

export const HEX = '0123456789abcdefABCDEF';
const ALPHANUMERIC = '0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ';

/** Such as `exp_` or `sk_live_`. */
export function prefixOf(id: string): string {
  return WORDS_IN_FRONT.exec(id)?.[0] ?? '';
}

/** A digit for each digit and a letter of the same case for each letter. Signs stay. */
export function drawnLike(text: string, alphabet: string, seed: string | Buffer): string {
  const bytes = createHash('shake256', { outputLength: 2 * text.length + 1 })
    .update(seed)
    .digest();
  const [digits, lower, upper] = KINDS.map((kind) => alphabet.match(kind) ?? []);
  return text.replace(/[0-9a-z]/gi, (character, at: number) => {
    const choices = (character <= '9' ? digits : character >= 'a' ? lower : upper)!;
    return choices[bytes.readUInt16LE(2 * at) % choices.length] ?? character;
  });
}

/** The same, from all digits and letters, or only from hex digits if the text has no others. */
export function randomLike(text: string, seed: string | Buffer): string {
  return drawnLike(text, /^[0-9a-f]+$/i.test(text) ? HEX : ALPHANUMERIC, seed);
}

function nameOf(id: string): string {
  return `${id.length}/${prefixOf(id)}`;
}
