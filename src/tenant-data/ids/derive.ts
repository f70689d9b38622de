import { hash } from 'node:crypto';
import { int32At, setInt32At } from '../../bson/walker.js';

const ROUNDS = 8;

/**
 * Makes a new id from the target's code and the old id. It runs for every reference, so that only
 * the old ids need to be stored, and a call into OpenSSL would cost many times as much. These are
 * ChaCha's quarter-rounds, which scatter well. The result is no secret: the code is public.
 * A job that is running during an upgrade depends on every bit of it.
 */
export class IdDeriver {
  private readonly salt: Int32Array;

  constructor(targetCode: string) {
    const salt = hash('sha256', `tenantflow ids 1/${targetCode}`, 'buffer');
    this.salt = Int32Array.from({ length: 8 }, (_, word) => int32At(salt, 4 * word));
  }

  derive(isObjectId: boolean, key: Buffer, newKey: Buffer): void {
    this.scatter(key, newKey);
    if (isObjectId) {
      setInt32At(newKey, 0, int32At(key, 0)); // the time
      setInt32At(newKey, 12, int32At(key, 12)); // the padding
    } else {
      newKey[6] = (key[6]! & 0xf0) | (newKey[6]! & 0x0f); // the version
      newKey[8] = (key[8]! & 0xc0) | (newKey[8]! & 0x3f); // the variant
    }
  }

  private scatter(key: Buffer, into: Buffer): void {
    const { salt } = this;
    let a = int32At(key, 0) ^ salt[0]!;
    let b = int32At(key, 4) ^ salt[1]!;
    let c = int32At(key, 8) ^ salt[2]!;
    let d = int32At(key, 12) ^ salt[3]!;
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
    setInt32At(into, 0, a ^ salt[4]!);
    setInt32At(into, 4, b ^ salt[5]!);
    setInt32At(into, 8, c ^ salt[6]!);
    setInt32At(into, 12, d ^ salt[7]!);
  }
}

function rotated(word: number, bits: number): number {
  return (word << bits) | (word >>> (32 - bits));
}
