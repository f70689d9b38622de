// What must a clone not share with its source? Slugs, domains and secrets, and whatever a unique
// index would refuse. Ids are replaced anyway, and need no entry unless they are slugs or counters.
import { textOf } from '../../bson/edit.js';
import { BsonType } from '../../bson/walker.js';
import { isLongId, isLongKey, looksGenerated } from '../ids/generated.js';
import { conditionOf } from './candidates.js';
import type { Draft } from './draft.js';
import type { Link } from './links.js';
import { hasWord, isOwnId, setOf, some, suggestsSecret, wordsOf } from './names.js';
import { idsOf, type CollectionSummary, type FieldSummary } from './summary.js';

const SLUGS = setOf('slug subdomain handle shortname alias code identifier');
const DOMAINS = setOf('domain host hostname');
const SECRETS = setOf('key token secret apikey');
const ID_IN_TEXT = /[\da-f]{24}(?<![\da-f]{25})(?![\da-f])|[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}/i;

export function guessFresh(
  draft: Draft,
  collection: CollectionSummary,
  links: readonly Link[],
  codes: ReadonlySet<string>,
): void {
  const { name, fields, uniqueIndexes } = collection;
  const { tenants, users } = draft.settings;
  const entry = draft.entryOf(name);
  const isRecord = name === tenants?.collection;
  const fresh = new Map<FieldSummary, string>();

  const changesAnyway = (field: FieldSummary): boolean => {
    const { path } = field;
    if (path === '_id' || (isRecord && [tenants.key, tenants.name].includes(path))) return true;
    if (draft.rulesOf(name).some((rule) => !rule.listedBy && rule.path === path)) return true;
    if (name === users?.collection && field.addresses > 0) return true;
    const isOwnLongId = (link: Link): boolean =>
      link.target === collection && link.key === path && link.isLong;
    if (
      links.some(
        (link) =>
          isOwnLongId(link) ||
          (link.field === field &&
            draft.isOwned(link.target.name) &&
            (link.isLong || link.key === '_id')),
      )
    )
      return true;
    if (isOwnId(path, name) && /id$/i.test(path) && idsOf(field).some(isLongId)) return true;
    const holdsId = (text: string): boolean =>
      (ID_IN_TEXT.test(text) && ID_IN_TEXT.exec(text)![0] !== text) ||
      text.split(/[^\w-]/).some((part) => codes.has(part) && isLongKey(part) && part !== text);
    return textsOf(field).length > 0 && textsOf(field).every(holdsId);
  };

  // A user's secrets are credentials: they go with the user, or are removed.
  const isPersonal = name === users?.collection || entry.signIn !== undefined;
  for (const field of isPersonal ? [] : fields.values()) {
    const kind = field.isUnique && textsOf(field)[0] ? kindOf(field, isRecord) : undefined;
    if (kind && !changesAnyway(field))
      fresh.set(field, `By its name it is ${kind}, and no two sampled documents have the same.`);
  }
  for (const paths of entry.signIn ? [] : uniqueIndexes) {
    const indexed = paths.flatMap((path) => fields.get(path) ?? []);
    if (indexed.length === 0 || indexed.some(changesAnyway)) continue;
    const texts = indexed.filter(({ types }) => types.has(BsonType.string));
    const field =
      texts.find((one) => fresh.has(one)) ??
      texts.findLast(({ isUnique }) => isUnique) ??
      texts.at(-1);
    if (field)
      fresh.set(field, `The unique index on ${paths.join(', ')} would refuse a second one.`);
    else {
      const message = `The unique index on ${paths.join(', ')} in "${name}" holds no text and no tenant's key, so it will refuse a clone in the same database. Clone into another one, or leave the collection out.`;
      draft.warn('unique_index', message);
    }
  }
  entry.fresh = [...fresh].map(([field, evidence]) => ({
    path: field.path,
    template: templateOf(field),
    evidence,
  }));
}

/** A slug or a counter can only be followed at the paths that the profile names. */
export function guessReferences(
  draft: Draft,
  collection: CollectionSummary,
  links: readonly Link[],
): void {
  const { name } = collection;
  const isRule = (from: string, path: string): boolean =>
    draft.rulesOf(from).some((rule) => !rule.listedBy && rule.path === path);
  const pointers = links
    .filter(
      (link) => link.target === collection && link.key === '_id' && draft.isOwned(link.from.name),
    )
    .filter((link) => !conditionOf(link) && !isRule(link.from.name, link.field.path))
    .map(({ from, field }) => `${from.name}.${field.path}`);
  draft.settings.references = { ...draft.settings.references, [name]: [...new Set(pointers)] };
  draft.explain(
    `references.${name}`,
    some(pointers, 8) || 'none',
    'Its ids are slugs or counters, which a clone follows only here and in links. Add any field that is missing.',
  );
}

function kindOf(field: FieldSummary, isRecord: boolean): string | undefined {
  const last = wordsOf(field.path).at(-1) ?? '';
  const texts = textsOf(field);
  if (
    DOMAINS.has(last) &&
    (isRecord || !field.path.includes('.')) &&
    texts.every((text) => text.includes('.'))
  )
    return isRecord || /custom|host|^domain$/i.test(field.path) ? 'a domain' : undefined;
  if (
    isRecord &&
    !field.path.includes('.') &&
    (SLUGS.has(last) || DOMAINS.has(last)) &&
    !/.code$/i.test(field.path)
  )
    return 'a slug';
  const isLong = texts.every((text) => text.length >= 8);
  const isSecret =
    suggestsSecret(field.path) ||
    (!hasWord(field.path, setOf('file object storage s')) && isRandom(field));
  return SECRETS.has(last) && isLong && isSecret ? 'a secret' : undefined;
}

function templateOf(field: FieldSummary): string {
  const texts = textsOf(field);
  const last = wordsOf(field.path).at(-1) ?? '';
  if (SLUGS.has(last) && last !== 'code' && !texts.every(looksGenerated)) return '{value}-{code}';
  if (suggestsSecret(field.path) || isRandom(field)) return '{random}';
  const isDotted = texts.length > 0 && texts.every((text) => /^[^/]+\.[a-z]\w+$/i.test(text));
  // An address, a domain and a file's name keep their ending.
  if (isDotted) return DOMAINS.has(last) ? '{code}.{value}' : '{code}-{value}';
  return '{value}-{code}';
}

function isRandom(field: FieldSummary): boolean {
  const texts = textsOf(field);
  const random = texts.filter(
    (text) => looksGenerated(text.replace(/[+=]/g, '')) || /^[\w+/=-]{32,}$/.test(text),
  );
  return random.length > texts.length / 2;
}

function textsOf(field: FieldSummary): string[] {
  return idsOf(field).flatMap((id) => textOf(id) ?? []);
}
