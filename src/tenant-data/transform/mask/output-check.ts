// The search for addresses in what masking lets through. It does not rest on the rules, and so
// catches a wrong `keep`.
import { foldAddress } from '../../plan/users.js';
import type { People } from './people.js';

const AT_SIGN = /@|%40/g;
const LOCAL_PART = /[\p{L}\p{N}._%+'-]+$/u;
const HOST = /^[\p{L}\p{N}-]+(?:\.[\p{L}\p{N}-]+)*/u;
const LONGEST_LOCAL_PART = 64;
const LONGEST_HOST = 255;
const PUBLIC_HOST = /\.\p{L}{2}/u;
/** As in logo@2x.png. */
const IMAGE_SCALE = /^[\d.]+x\.[a-z]+$/;
/** Among megabytes of random bytes, something as short as a@b.cd turns up by chance. */
const ADDRESS_IN_BINARY = /[\w.+-]{3}@[a-z\d-]{3}[a-z\d.-]*\.[a-z]{2}/;

export class OutputCheck {
  private readonly exempt: Set<string>;

  constructor(
    private readonly domain: string,
    private readonly people: People,
  ) {
    this.exempt = new Set([...people.mapped.values()].map(foldAddress));
  }

  /** Whether the text holds a user's real address, or any address outside the masked domain. */
  findsAddressIn(text: string, isBinary = false): boolean {
    for (const { local, host } of candidatesIn(text)) {
      const address = `${local}@${host}`;
      if (this.exempt.has(address.replace(/^[.'-]+/, ''))) continue;
      // What stands right before an address may look like a part of it.
      for (let at = 0; at < local.length; at++)
        if (this.people.addresses.has(address.slice(at))) return true;
      const isOutside = host !== this.domain && isPublic(host);
      if (isOutside && (!isBinary || ADDRESS_IN_BINARY.test(address))) return true;
    }
    return false;
  }
}

export function holdsAddress(text: string): boolean {
  for (const { host } of candidatesIn(text)) if (isPublic(host)) return true;
  return false;
}

export function withoutAddresses(text: string): string {
  return text.replace(/[^\s"@]{1,200}@[^\s"]+/g, '{key}');
}

function isPublic(host: string): boolean {
  return PUBLIC_HOST.test(host) && !IMAGE_SCALE.test(host);
}

/** It looks only around each `@`, so a long text costs no more than its length. */
function* candidatesIn(text: string): Generator<{ local: string; host: string }> {
  for (const { index, 0: sign } of text.matchAll(AT_SIGN)) {
    const after = index + sign.length;
    const host = HOST.exec(text.slice(after, after + LONGEST_HOST))?.[0];
    const before = text.slice(Math.max(0, index - LONGEST_LOCAL_PART), index);
    const local = host && (LOCAL_PART.exec(before) ?? /["!#$&*=?^`{|}~]$/.exec(before))?.[0];
    if (local) yield { local: local.toLowerCase(), host: host.toLowerCase() };
  }
}
