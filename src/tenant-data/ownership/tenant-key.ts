import { stringValue, textOf } from '../../bson/edit.js';
import { isSameValue, numberOf } from '../../bson/identity.js';
import { BsonType, type RawValue, type Walker } from '../../bson/walker.js';
import {
  formsOfId,
  idInFormOf,
  nameOfText,
  namesOf,
  numberAs,
  rewrapped,
  unwrapped,
} from '../ids/forms.js';
import type { Profile } from '../profile/profile.js';
import { keyTypeOf } from './codes.js';

const DOLLAR = 0x24;

/** The value by which documents name one tenant, in all its forms. */
export class TenantKey {
  /** The form that is written where there is no other to keep. */
  readonly value: RawValue;
  /** Every form that has no wrapping, `value` first. */
  readonly forms: RawValue[];
  /** The forms that are text, and so can be a map's key or follow `Class$`. */
  readonly texts: string[];
  /** What `namesOf` gives for its forms. */
  readonly names: string[];
  /** A DBRef or `Class$id` holds an `_id`. Searching for one costs the server a test on every document. */
  readonly mayBeWrapped: boolean;

  constructor(
    readonly code: string,
    profile: Partial<Pick<Profile, 'keyType' | 'version' | 'tenants'>>,
  ) {
    const keyType = keyTypeOf(code, profile);
    const isTyped = keyType !== 'string' && keyType === keyTypeOf(code);
    const text = stringValue(code);
    const others = isTyped && keyType === 'integer' ? [integer(code)] : formsOfId(nameOfText(code));
    this.value = isTyped ? others[0]! : text;
    const all = [this.value, text, ...others];
    this.forms = all.filter(
      (form, at) => all.findIndex((other) => isSameValue(form, other)) === at,
    );
    this.texts = this.forms.flatMap((form) => textOf(form) ?? []);
    this.mayBeWrapped =
      others.length > 0 || profile.version !== 1 || profile.tenants?.key === '_id';
    this.names = [...new Set([nameOfText(code), namesOf(this.value)[0]!])];
  }

  matches(value: RawValue): boolean {
    return namesOf(unwrapped(value)?.id ?? value).some((name) => this.names.includes(name));
  }

  /** `matches`, which decodes the value only if it could be the key in an unusual form. */
  isAt(element: Walker): boolean {
    const { forms } = this;
    for (let at = 0; at < forms.length; at++) if (element.valueIs(forms[at]!)) return true;
    const { type, bytes, valueStart, end } = element;
    if (type === BsonType.objectId || type === BsonType.binary) return false;
    const beforeCode = end - 2 - this.code.length;
    if (type === BsonType.string && (beforeCode < valueStart + 4 || bytes[beforeCode] !== DOLLAR))
      return false;
    return this.matches(element.value());
  }

  /** This key in the form in which `found` holds `old`, or another tenant's key. */
  inFormOf(found: RawValue, old: TenantKey): RawValue {
    const wrapped = unwrapped(found);
    if (wrapped) return rewrapped(found, this.inFormOf(wrapped.id, old));
    const names = namesOf(found);
    const name = names.find((one) => old.names.includes(one)) ?? names[0]!;
    const isId = formsOfId(name).length > 0 && formsOfId(this.names[0]!).length > 0;
    const text = textOf(found);
    if (text !== undefined && (!isId || text === old.code)) return stringValue(this.code);
    if (isId) return idInFormOf(found, name, this.names[0]!) ?? this.value;
    const number = numberOf(this.value);
    return number === undefined ? this.value : numberAs(found.type, BigInt(number));
  }
}

function integer(code: string): RawValue {
  return numberAs(BsonType.int32, BigInt(code));
}
