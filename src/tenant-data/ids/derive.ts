import { hash } from 'node:crypto';
import { int32At } from '../../bson/walker.js';
import type { IdForm } from './id-forms.js';

const ROUNDS = 8;

/**
 * Makes a new id from the target's code and the old id. It runs for every reference, so that only
 * the old ids need to be stored, and a call into OpenSSL would cost many times as much. These are
 * ChaCha's quarter-rounds, which scatter well. The result is no secret: the code is public.
 * A job that is running during an upgrade depends on every bit of it.
 */
export class IdDeriver {
  private readonly salt: Buffer;

  constructor(targetCode: string) {
    this.salt = hash('sha256', `tenantflow ids 1/${targetCode}`, 'buffer');
  }

  derive(form: IdForm, key: Buffer, newKey: Buffer): void {
    this.scatter(key, newKey);
    if (form === 'objectId' || form === 'hex') {
      newKey.writeInt32LE(int32At(key, 0), 0); // the time
      newKey.writeInt32LE(int32At(key, 12), 12); // the padding
    } else {
      newKey[6] = (key[6]! & 0xf0) | (newKey[6]! & 0x0f); // the version
      newKey[8] = (key[8]! & 0xc0) | (newKey[8]! & 0x3f); // the variant
    }
  }

  private scatter(key: Buffer, into: Buffer): void {
    const { salt } = this;
    let a = int32At(key, 0) ^ int32At(salt, 0);
    let b = int32At(key, 4) ^ int32At(salt, 4);
    let c = int32At(key, 8) ^ int32At(salt, 8);
    let d = int32At(key, 12) ^ int32At(salt, 12);
    for (let round = 0; round < ROUNDS; round++) {
      a = (a + b) | 0;
      d = rotated(d ^ a, 16);
      c = (c + d) | 0;
      b = rotated(b ^ c, 12);
      a = (a + b) | 0;
      d = rotated(d ^ a, 8);
      c = (c + d) | 0;
      b = rotated(b ^ c, 7);
    }
    into.writeInt32LE(a ^ int32At(salt, 16), 0);
    into.writeInt32LE(b ^ int32At(salt, 20), 4);
    into.writeInt32LE(c ^ int32At(salt, 24), 8);
    into.writeInt32LE(d ^ int32At(salt, 28), 12);
  }
}

function rotated(word: number, bits: number): number {
  return (word << bits) | (word >>> (32 - bits));
}
