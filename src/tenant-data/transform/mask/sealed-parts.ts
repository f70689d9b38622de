// A large collection is cut at some of its real ids, and the cuts are stored beside the staged
// files. An id may be an address, so they leave a masked source encrypted.
import { createCipheriv, createDecipheriv, createHmac, randomBytes } from 'node:crypto';
import type { Part } from '../../work/parts.js';

const CIPHER = 'aes-256-gcm';
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

export class SealedParts {
  private readonly key: Buffer;

  constructor(maskingKey: Buffer) {
    this.key = createHmac('sha256', maskingKey).update('parts').digest();
  }

  seal(part: Part): Part {
    return withBounds(part, (bound) => {
      const nonce = randomBytes(NONCE_BYTES);
      const cipher = createCipheriv(CIPHER, this.key, nonce);
      const body = Buffer.concat([cipher.update(bound), cipher.final()]);
      return Buffer.concat([nonce, body, cipher.getAuthTag()]);
    });
  }

  open(part: Part): Part {
    return withBounds(part, (sealed) => {
      const decipher = createDecipheriv(CIPHER, this.key, sealed.subarray(0, NONCE_BYTES));
      decipher.setAuthTag(sealed.subarray(-TAG_BYTES));
      const body = decipher.update(sealed.subarray(NONCE_BYTES, -TAG_BYTES));
      return Buffer.concat([body, decipher.final()]);
    });
  }
}

function withBounds(part: Part, change: (bound: Buffer) => Buffer): Part {
  if (!part.range) return part;
  const [from, to] = [part.range.from, part.range.to].map(
    (bound) => bound && change(Buffer.from(bound, 'base64')).toString('base64'),
  );
  return { ...part, range: { from, to } };
}
