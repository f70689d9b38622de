import { randomInt } from 'node:crypto';
import { ObjectId } from 'mongodb';
import { stringValue, textOf } from '../../bson/edit.js';
import { BsonType, type RawValue } from '../../bson/walker.js';
import { Refusal } from '../../errors.js';
import type { Profile } from './profile.js';

type KeyType = Pick<Profile, 'keyType'>;

const EXISTING_CODE = /^[\p{L}\p{N}_-]{1,64}$/u;
const NEW_CODE = /^[A-Za-z0-9][A-Za-z0-9-]{0,63}$/;
const OBJECT_ID_CODE = /^[0-9a-f]{24}$/;

/** A code ends up in queries, field paths and collection names, so every entry checks it. */
export function checkCode(code: string, { keyType }: KeyType): void {
  if (keyType === 'objectId' && !OBJECT_ID_CODE.test(code)) {
    refuse(code, 'The profile says that tenant keys are ObjectIds: use 24 lower-case hex digits.');
  }
  if (!EXISTING_CODE.test(code)) {
    refuse(code, 'A code is 1 to 64 letters, digits, hyphens and underscores.');
  }
}

/** Whether the text could be the code of a tenant that exists. */
export function isCode(text: string, { keyType }: KeyType = { keyType: 'string' }): boolean {
  return (keyType === 'objectId' ? OBJECT_ID_CODE : EXISTING_CODE).test(text);
}

/** Stricter, so that no new tenant can make a namespaced collection's name ambiguous. */
export function checkNewCode(code: string, profile: KeyType): void {
  if (!NEW_CODE.test(code) || code === 'mt') {
    refuse(
      code,
      'A new code is 1 to 64 letters, digits and hyphens, with no hyphen first, and not "mt".',
    );
  }
  checkCode(code, profile);
}

export function generateCode({ keyType }: KeyType): string {
  if (keyType === 'objectId') return new ObjectId().toHexString();
  const letters = Array.from({ length: 3 }, () => String.fromCharCode(65 + randomInt(26)));
  return `${letters.join('')}${randomInt(1000, 10_000)}`;
}

/** The value by which documents name the tenant. */
export function keyOf(code: string, { keyType }: KeyType): RawValue {
  return keyType === 'objectId'
    ? { type: BsonType.objectId, bytes: Buffer.from(code, 'hex') }
    : stringValue(code);
}

export function codeOf(key: RawValue | undefined): string | undefined {
  return key?.type === BsonType.objectId ? key.bytes.toString('hex') : textOf(key) || undefined;
}

function refuse(code: string, rule: string): never {
  const shown = JSON.stringify(code.slice(0, 80));
  throw new Refusal('invalid_tenant_code', `The tenant code ${shown} cannot be used. ${rule}`);
}
