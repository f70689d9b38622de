// New values for fields that must differ between tenants: by the profile's `fresh`, or given
// outright by the request's `set`. Each depends only on the plan's secret and the old value, so a
// retry writes the same ones.
import { createHmac } from 'node:crypto';
import { getPath, setPath, stringValue, textOf } from '../../bson/edit.js';
import { equalityKey, numberOf } from '../../bson/identity.js';
import { BsonType, type RawValue } from '../../bson/walker.js';
import { Refusal } from '../../runtime/errors.js';
import { isUuidText } from '../ids/forms.js';
import { couldBeGenerated, isLongId } from '../ids/generated.js';
import { drawnLike, HEX, prefixOf, randomLike } from '../ids/shapes.js';
import { toRawValue } from '../mongo/driver-values.js';
import { decidingPathsOf } from '../ownership/links.js';
import { listOnPath } from '../ownership/membership.js';
import type { ImportContext, ImportPair } from '../plan/context.js';
import { fieldPath, overlappingPath, splitPath } from '../profile/entries.js';
import { collectionProfile } from '../profile/profile.js';
import { replaceAtPath } from './references.js';

/** As many hex digits as make 96 bits. */
const LEAST_RANDOM = 24;

export type FreshRule = { path: string } & ({ template: string } | { value: string });

export class Fresh {
  private readonly rules = new Map<string, FreshRule[]>();

  /** `idFields` hold ids, which are followed by value and not made by a template. */
  constructor(
    private readonly context: ImportContext,
    private readonly secret: string,
    private readonly idFields: ReadonlyMap<string, readonly string[]>,
  ) {
    const { source, request, pairs } = context;
    const given = givenValues(context);
    for (const { name } of request.mode === 'import' ? pairs : []) {
      const outright = given.filter(([collection]) => collection === name).map(([, rule]) => rule);
      const templates = Object.entries(collectionProfile(source.ownership.profile, name).fresh)
        .filter(([path]) => !outright.some((rule) => rule.path === path))
        .map(([path, template]) => ({ path, template }));
      if (outright.length + templates.length > 0) this.rules.set(name, [...outright, ...templates]);
    }
  }

  rulesOf(name: string): readonly FreshRule[] {
    return this.rules.get(name) ?? [];
  }

  apply({ name }: ImportPair, original: Buffer): Buffer {
    let document = original;
    for (const rule of this.rules.get(name) ?? []) {
      const { path } = rule;
      const isMissing = 'value' in rule && !getPath(document, path) && !listOnPath(document, path);
      document = isMissing
        ? setPath(document, path, stringValue(rule.value))
        : replaceAtPath(document, path, (old) => this.valueFor(name, path, old));
    }
    return document;
  }

  /** What becomes of a value at this path. Nothing, where it stays. */
  valueFor(collection: string, path: string, old: RawValue): RawValue | undefined {
    const rule = this.rulesOf(collection).find((one) => one.path === path);
    if (!rule) return undefined;
    if ('value' in rule) return inTypeOf(old, rule.value);
    const text = textOf(old);
    const isId =
      this.idFields.get(collection)?.includes(path) &&
      (couldBeGenerated(text ?? '') || isLongId(old));
    if (isId || text === '' || old.type === BsonType.null) return undefined;

    const seed = createHmac('sha512', this.secret).update(equalityKey(old)).digest();
    const random = rule.template === '{random}' ? randomValue(old, seed) : undefined;
    if (random) return random;
    if (text === undefined) {
      throw new Refusal(
        'invalid_profile',
        `collections.${collection}.fresh: "${path}" holds a value that is no text, and that "${rule.template}" cannot replace. Use "{random}" alone, name a field inside it, or take the entry out.`,
      );
    }
    const { code, name } = this.context.request;
    const parts = { value: text, code, name, random: seed.toString('hex', 0, LEAST_RANDOM / 2) };
    return stringValue(rule.template.replace(/\{(\w+)\}/g, (_, part: 'value') => parts[part]));
  }
}

function givenValues({ request, source }: ImportContext): [string, FreshRule][] {
  const byName = new Map(source.collections.map((one) => [one.name, one]));
  return Object.entries(request.set ?? {}).map(([place, value]) => {
    const refuse = (problem: string): never => {
      throw new Refusal('invalid_set', `"${place.slice(0, 200)}" cannot be set: ${problem}.`);
    };
    if (request.mode !== 'import') refuse('only a clone or an import gets new values');
    const [name, path] =
      splitPath(place, [...byName.keys()]) ??
      refuse('it must be COLLECTION.PATH, with a collection in which the tenant has documents');
    if (!fieldPath.safeParse(path).success) refuse('its path is no field name');
    const { claim } = byName.get(name)!;
    const email = claim.role === 'users' ? [source.ownership.profile.users!.email] : [];
    const overlaps = (other: string): boolean => !!overlappingPath([path, other]);
    if (['_id', ...decidingPathsOf(claim)].some(overlaps))
      refuse('it says whose a document is, or which');
    if (email.some(overlaps)) refuse('addresses are changed by a user map');
    return [name, { path, value }];
  });
}

/** An application that reads a number or a flag there must find one. */
function inTypeOf(old: RawValue, text: string): RawValue {
  if (old.type === BsonType.boolean && /^(true|false)$/.test(text))
    return toRawValue(text === 'true');
  const isNumber = numberOf(old) !== undefined && /^-?\d{1,15}(\.\d+)?$/.test(text);
  return isNumber ? toRawValue(Number(text)) : stringValue(text);
}

/** Of the same type and look, but never too short to be unguessable. */
function randomValue(old: RawValue, seed: Buffer): RawValue | undefined {
  const text = textOf(old);
  if (text !== undefined) return stringValue(randomText(text, seed));
  if (numberOf(old) !== undefined) return toRawValue(2 ** 30 + (seed.readUInt32LE() % 2 ** 30));
  if (old.type === BsonType.objectId) return { type: old.type, bytes: seed.subarray(0, 12) };
  if (old.type !== BsonType.binary || old.bytes.length > 5 + seed.length) return undefined;
  const bytes = Buffer.concat([old.bytes.subarray(0, 5), seed], old.bytes.length);
  // A UUID's version and variant.
  for (const at of bytes[4] === 4 ? [11, 13] : [])
    bytes[at] = (old.bytes[at]! & 0xf0) | (bytes[at]! & 0x0f);
  return { type: old.type, bytes };
}

function randomText(old: string, seed: Buffer): string {
  if (isUuidText(old)) {
    const drawn = drawnLike(old, HEX, seed);
    return `${drawn.slice(0, 14)}${old[14]}${drawn.slice(15, 19)}${old[19]}${drawn.slice(20)}`;
  }
  const prefix = prefixOf(old);
  const body = old.slice(prefix.length);

  const drawable = body.match(/[0-9a-z]/gi)?.length ?? 0;
  const padding = drawable < LEAST_RANDOM / 2 ? seed.toString('hex', 0, LEAST_RANDOM / 2) : '';
  return prefix + randomLike(body, seed) + padding;
}
