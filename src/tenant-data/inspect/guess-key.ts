// Which values are the tenants' keys? Each candidate is a set of values, with the fields that hold
// them. The best is the one that most collections carry, under the most telling names.
import { BsonType } from '../../bson/walker.js';
import { metaFieldOf } from '../mongo/catalog.js';
import { codeOf } from '../ownership/codes.js';
import type { Profile } from '../profile/profile.js';
import { LEAST_FOUND_SHARE, type Form, type Link } from './links.js';
import {
  isNamedAfter,
  subjectOf,
  suggestsActor,
  suggestsLookUp,
  suggestsPeople,
  tenantLikeness,
} from './names.js';
import { shareOf, type CollectionSummary, type FieldSummary } from './summary.js';

/** Two collections under any name, or one under a telling name. */
const LEAST_SCORE = 1.8;
const NAME_WEIGHTS = [0, 1, 3] as const;

/** A field that holds tenants' keys. */
export type Carrier = Pick<Link, 'from' | 'field' | 'form' | 'tried' | 'found'>;

export interface KeyCandidate {
  keyType: Profile['keyType'];
  /** The collection that lists the keys, where there is one. */
  record?: { collection: CollectionSummary; key: string; isHex: boolean };
  carriers: Carrier[];
  score: number;
}

/** The likeliest first. With `scopeField`, only those that this field carries. */
export function keyCandidates(
  collections: readonly CollectionSummary[],
  links: readonly Link[],
  scopeField?: string,
): KeyCandidate[] {
  const listed = listedCandidates(links);
  const explained = new Set(listed.flatMap(({ carriers }) => carriers.map(scopePathOf)));
  const paths = collections.flatMap((from) =>
    [...from.fields.values()].map((field) => scopePathOf({ from, field })),
  );
  const unlisted = [...new Set(paths)]
    .filter((path) => !explained.has(path) && (path === scopeField || tenantLikeness(path)))
    .flatMap((path) => unlistedCandidate(collections, path) ?? []);
  return [...listed, ...unlisted]
    .filter(({ carriers, score }) =>
      scopeField === undefined
        ? score >= LEAST_SCORE
        : carriers.some((carrier) => scopePathOf(carrier) === scopeField),
    )
    .sort((a, b) => b.score - a.score);
}

/** Ownership looks under a GridFS file's `metadata` and a time series' meta field by itself. */
export function scopePathOf({ from, field }: Pick<Carrier, 'from' | 'field'>): string {
  const holder = from.name.endsWith('.files') ? 'metadata' : metaFieldOf(from);
  const isHeld = holder !== undefined && field.path.startsWith(`${holder}.`);
  return isHeld ? field.path.slice(holder.length + 1) : field.path;
}

export function hasScopeField(from: CollectionSummary, paths: readonly string[]): boolean {
  return [...from.fields.values()].some(
    (field) =>
      field.documents > 0 &&
      (paths.includes(field.path) || paths.includes(scopePathOf({ from, field }))),
  );
}

export function weightOf(carrier: Carrier): number {
  const { from, field } = carrier;
  const signs = 1 + NAME_WEIGHTS[tenantLikeness(scopePathOf(carrier))];
  const weight = shareOf(from, field) * (signs + Number(from.indexed.has(field.path)));
  return suggestsActor(field.path) ? weight / 4 : weight;
}

function scoreOf(carriers: readonly Carrier[]): number {
  const best = new Map<CollectionSummary, number>();
  for (const one of carriers) best.set(one.from, Math.max(best.get(one.from) ?? 0, weightOf(one)));
  return [...best.values()].reduce((sum, weight) => sum + weight, 0);
}

function listedCandidates(links: readonly Link[]): KeyCandidate[] {
  const groups = new Map<string, Link[]>();
  for (const link of links.filter(couldCarryKey)) {
    const name = JSON.stringify([link.target.name, link.key]);
    if (!groups.has(name)) groups.set(name, []);
    groups.get(name)!.push(link);
  }
  return [...groups.values()].map((group) => {
    const { target, key, keyType } = group[0]!;
    const inForm = (form: Form): Link[] => group.filter((link) => link.form === form);
    const isHex = scoreOf(inForm('hex')) > scoreOf(inForm('value'));
    const carriers = [...inForm(isHex ? 'hex' : 'value'), ...inForm('mapKey')];
    return {
      keyType: keyType === BsonType.objectId && !isHex ? 'objectId' : 'string',
      record: { collection: target, key, isHex },
      carriers,
      score: scoreOf(carriers) * recordLikeness(target, carriers, links),
    };
  });
}

function couldCarryKey({ from, target, key, keyType, found, tried }: Link): boolean {
  if (keyType !== BsonType.objectId && keyType !== BsonType.string) return false;
  // Two invoices of two tenants have a unique `tenantId` too, and are no list of tenants.
  if (tenantLikeness(key) && !tenantLikeness(target.name)) return false;
  return from !== target && found >= LEAST_FOUND_SHARE * tried;
}

function recordLikeness(
  collection: CollectionSummary,
  carriers: readonly Carrier[],
  links: readonly Link[],
): number {
  const { name } = collection;
  // One value that turns up in several places divides nothing, and may well be private.
  const divides = carriers.some(({ found }) => found > 1);
  if (!divides && !tenantLikeness(name)) return 0;
  const isNamed = carriers.some(({ field }) => isNamedAfter(field.path, name));
  const belongsToAnother = links.some(
    ({ from, field, target }) =>
      from === collection &&
      target !== collection &&
      !field.isUniqueCode &&
      field.path !== '_id' &&
      shareOf(from, field) > 0.9 &&
      !suggestsPeople(target.name) &&
      !suggestsLookUp(target.name),
  );
  const isPeople =
    suggestsPeople(name) && [...collection.fields.values()].some(({ addresses }) => addresses > 0);
  return (
    (1 + tenantLikeness(name) / 2) *
    (isNamed ? 1.1 : 1) *
    (belongsToAnother ? 0.4 : 1) *
    (isPeople ? 0.3 : 1) *
    (suggestsLookUp(name) ? 0.1 : 1)
  );
}

/** No collection lists these keys, so they are whatever the field with the telling name holds. */
function unlistedCandidate(
  collections: readonly CollectionSummary[],
  path: string,
): KeyCandidate | undefined {
  const everyField = collections.flatMap((from) =>
    [...from.fields.values()].map((field) => ({ from, field })),
  );
  const values = everyField
    .filter((one) => scopePathOf(one) === path)
    .flatMap(({ field }) => [...field.ids.values()]);
  const codes = new Set(values.flatMap((value) => codeOf(value) ?? []));
  if (codes.size === 0) return undefined;

  const carriers = everyField.flatMap(({ from, field }): Carrier[] => {
    const form = field.ids.size > 0 ? 'value' : 'mapKey';
    const held = codesHeldBy(field, form);
    const found = held.filter((code) => codes.has(code)).length;
    const isNamedAlike = subjectOf(scopePathOf({ from, field })) === subjectOf(path);
    const isCarrier = found > 0 && (isNamedAlike || found >= LEAST_FOUND_SHARE * held.length);
    return isCarrier ? [{ from, field, form, tried: held.length, found }] : [];
  });
  const objectIds = values.filter(({ type }) => type === BsonType.objectId).length;
  const keyType = objectIds > values.length / 2 ? 'objectId' : 'string';
  return { keyType, carriers, score: scoreOf(carriers) };
}

export function codesHeldBy(field: FieldSummary, form: Form): string[] {
  if (form === 'mapKey') return [...field.keys];
  return [...field.ids.values()].flatMap((value) => codeOf(value) ?? []);
}
