// A tenant's code is its key as text: what users type, and what the registry holds.
import { randomInt, randomUUID } from 'node:crypto';
import { ObjectId } from 'mongodb';
import { textOf } from '../../bson/edit.js';
import { numberOf } from '../../bson/identity.js';
import type { RawValue } from '../../bson/walker.js';
import { Refusal } from '../../runtime/errors.js';
import { isObjectIdText, isUuidText, nameOfText, namesOf, unwrapped } from '../ids/forms.js';
import { isLongId, looksGenerated } from '../ids/generated.js';
import { randomLike } from '../ids/shapes.js';
import type { KeyType, Profile } from '../profile/profile.js';

type Keyed = Pick<Profile, 'keyType'>;

const EXISTING_CODE = /^[\p{L}\p{N}_-]{1,64}$/u;
const NEW_CODE = /^[A-Za-z0-9][\w-]{0,63}$/;
const INTEGER_CODE = /^(0|[1-9]\d{0,17})$/;

const FORMATS = {
  objectId: 'ObjectIds: use 24 lower-case hex digits',
  uuid: 'UUIDs: use lower-case hex digits, with the four hyphens',
  integer: 'integers: use up to 18 digits, with no zero in front',
};

/** The profile's key type, or where it has none, the one that the code looks like. */
export function keyTypeOf(code: string, { keyType }: Keyed = {}): KeyType {
  if (keyType) return keyType;
  if (code !== code.toLowerCase()) return 'string';
  if (isObjectIdText(code)) return 'objectId';
  if (isUuidText(code)) return 'uuid';
  return INTEGER_CODE.test(code) ? 'integer' : 'string';
}

/** A code ends up in queries, field paths and collection names, so every entry checks it. */
export function checkCode(code: string, { keyType = 'string' }: Keyed): void {
  if (keyType !== 'string' && keyTypeOf(code) !== keyType) {
    refuse(code, `The profile says that tenant keys are ${FORMATS[keyType]}.`);
  }
  if (!EXISTING_CODE.test(code)) {
    refuse(code, 'A code is 1 to 64 letters, digits, hyphens and underscores.');
  }
}

/** Whether the text could be the code of a tenant that exists. */
export function isCode(text: string, { keyType = 'string' }: Keyed = {}): boolean {
  return keyType === 'string' ? EXISTING_CODE.test(text) : keyTypeOf(text) === keyType;
}

/**
 * Stricter, so that no new tenant can make a namespaced collection's name ambiguous. `sourceCode`
 * is the code of the tenant that it is made from, whose key must be of the same type.
 */
export function checkNewCode(code: string, profile: Profile, sourceCode?: string): void {
  const isAmbiguous = profile.namespaces.some((pattern) => /^\*|\{code\}_/.test(pattern));
  if (isAmbiguous && (!NEW_CODE.test(code) || code.includes('_') || code === 'mt')) {
    refuse(
      code,
      'A new code is 1 to 64 letters, digits and hyphens, with no hyphen first, and not "mt".',
    );
  }
  if (!NEW_CODE.test(code)) {
    refuse(
      code,
      'A new code is 1 to 64 letters, digits, hyphens and underscores, with no sign first.',
    );
  }
  checkCode(code, profile);
  const keyType = keyTypeOf(sourceCode ?? '', profile);
  if (keyType !== 'string' && keyTypeOf(code) !== keyType) {
    refuse(code, `The source's keys are ${FORMATS[keyType]}. Or give the profile a "keyType".`);
  }
}

/** A code for a new tenant, of the same kind as `like`. */
export function generateCode(profile: Profile, like = ''): string {
  const looks = keyTypeOf(like);
  const keyType =
    profile.keyType === 'string' && looks !== 'integer' ? looks : keyTypeOf(like, profile);
  if (keyType === 'objectId') return new ObjectId().toHexString();
  if (keyType === 'uuid') return randomUUID();
  if (keyType === 'integer') return String(randomInt(2 ** 30, 2 ** 31));
  if (profile.version === 2 && looksGenerated(like)) {
    const prefix = /^[a-z]+_/.exec(like)?.[0] ?? '';
    return prefix + randomLike(like.slice(prefix.length).replace(/[_-]/g, '0'), randomUUID());
  }
  const letters = Array.from({ length: 3 }, () => String.fromCharCode(65 + randomInt(26)));
  return `${letters.join('')}${randomInt(1000, 10_000)}`;
}

/** The code of the tenant that a value names, in whichever form. */
export function codeOf(value: RawValue | undefined, { keyType }: Keyed): string | undefined {
  const key = value && (unwrapped(value)?.id ?? value);
  const text = textOf(key);
  if (text !== undefined) {
    return (keyType === 'objectId' || keyType === 'uuid' ? nameOfText(text) : text) || undefined;
  }
  if (key && isLongId(key)) return namesOf(key)[0];
  const digits = (keyType ?? 'integer') === 'integer' ? numberOf(key)?.toString() : undefined;
  return digits !== undefined && INTEGER_CODE.test(digits) ? digits : undefined;
}

function refuse(code: string, rule: string): never {
  const shown = JSON.stringify(code.slice(0, 80));
  throw new Refusal('invalid_tenant_code', `The tenant code ${shown} cannot be used. ${rule}`);
}
