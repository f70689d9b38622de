// Every masked value comes from an HMAC-SHA-256 of its rule and itself, under the tenant's key.
import { createHmac, hash } from 'node:crypto';
import { copyBytes } from '../../../bson/edit.js';
import { Refusal } from '../../../runtime/errors.js';
import { nameOfText } from '../../ids/forms.js';

const BLOCK_BYTES = 64;
const DIGEST_BYTES = 32;
const LONGEST_SHORT_MESSAGE = 2048;

/** The 32 bytes of an HMAC, one in each character. Node makes that far faster than a buffer. */
export type Seed = string;

export function requireKey(key: Buffer | undefined): Buffer {
  if (key) return key;
  throw new Refusal(
    'masking_key_missing',
    'Masking needs TENANTFLOW_MASKING_KEY. Make one with: openssl rand -base64 32',
  );
}

/** Tells one key from another, and nothing else about it. */
export function fingerprintOf(key: Buffer): string {
  return createHmac('sha256', key).update('fingerprint').digest('hex').slice(0, 16);
}

/** With a key for each tenant, the same person in two tenants cannot be linked. */
export function tenantKeyOf(key: Buffer, code: string): Buffer {
  return createHmac('sha256', key)
    .update(`tenant\0${nameOfText(code)}`)
    .digest();
}

/** The HMAC of `kind`, a zero and a value. Two one-shot hashes cost half of one `createHmac`. */
export class Hmac {
  private readonly inner = Buffer.alloc(LONGEST_SHORT_MESSAGE);
  private readonly outer = Buffer.alloc(BLOCK_BYTES + DIGEST_BYTES);
  private readonly valueAt: number;
  /** Of `inner`, by length. */
  private readonly views = new Array<Buffer | undefined>(LONGEST_SHORT_MESSAGE + 1);

  constructor(key: Buffer, kind: string) {
    for (let at = 0; at < BLOCK_BYTES; at++) {
      this.inner[at] = (key[at] ?? 0) ^ 0x36;
      this.outer[at] = (key[at] ?? 0) ^ 0x5c;
    }
    this.valueAt = BLOCK_BYTES + this.inner.write(`${kind}\0`, BLOCK_BYTES);
  }

  ofText(text: string): Seed {
    const { inner, valueAt } = this;
    // A character takes at most three bytes.
    if (valueAt + 3 * text.length <= inner.length) return this.ofInner(inner.write(text, valueAt));
    const bytes = Buffer.from(text);
    return this.of(bytes, 0, bytes.length);
  }

  of(bytes: Buffer, start: number, end: number): Seed {
    const { inner, valueAt } = this;
    if (valueAt + end - start <= inner.length)
      return this.ofInner(copyBytes(bytes, start, end, inner, valueAt));
    return this.ofMessage(Buffer.concat([inner.subarray(0, valueAt), bytes.subarray(start, end)]));
  }

  private ofInner(valueBytes: number): Seed {
    const length = this.valueAt + valueBytes;
    return this.ofMessage((this.views[length] ??= this.inner.subarray(0, length)));
  }

  private ofMessage(message: Buffer): Seed {
    const { outer } = this;
    const digest = hash('sha256', message, 'binary');
    for (let at = 0; at < DIGEST_BYTES; at++) outer[BLOCK_BYTES + at] = digest.charCodeAt(at);
    return hash('sha256', outer, 'binary');
  }
}

/** A whole number below 2^48, from six bytes of the seed. */
export function numberIn(seed: Seed, at = 0): number {
  let number = 0;
  for (let index = at; index < at + 6; index++) number = number * 256 + seed.charCodeAt(index);
  return number;
}

/** As many bytes as are wanted, which depend on the seed alone. */
export function bytesFrom(seed: Seed, length: number): Buffer {
  const blocks = Array.from({ length: Math.ceil(length / DIGEST_BYTES) }, (_, index) =>
    hash('sha256', `${index}:${seed}`, 'buffer'),
  );
  return Buffer.concat(blocks, length);
}
