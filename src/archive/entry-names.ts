import { createHash } from 'node:crypto';

/** Leaves room for a hash and the longest ending in a 255-byte file name. */
const LONGEST_STEM = 200;
/** Hidden files, Windows' devices, and names that have a meaning of their own in a dump. */
const RESERVED = /^(\.|(con|prn|aux|nul|com\d|lpt\d|__macosx|_metadata)($|\.))/i;

/** A file name that every file system takes, and that cannot be mistaken for an index file. */
export function encodeName(name: string): string {
  const encoded = name
    .replace(/[^\w.-]+/g, escaped)
    .replace(/\.(?=$|indexes$)/i, escaped)
    .replace(RESERVED, (word) => escaped(word[0]!) + word.slice(1));
  return encoded.length > LONGEST_STEM ? withHash(encoded, name) : encoded;
}

/** Gives each collection a stem of its own, also where case is ignored. */
export class EntryStems {
  private readonly taken = new Set<string>();

  for(name: string): string {
    const encoded = encodeName(name);
    const stem = this.taken.has(encoded.toLowerCase()) ? withHash(encoded, name) : encoded;
    this.taken.add(stem.toLowerCase());
    return stem;
  }
}

function escaped(text: string): string {
  return Buffer.from(text).toString('hex').toUpperCase().replace(/../g, '%$&');
}

function withHash(encoded: string, name: string): string {
  const hash = createHash('sha256').update(name).digest('hex').slice(0, 16);
  return `${encoded.slice(0, LONGEST_STEM)}~${hash}`;
}
