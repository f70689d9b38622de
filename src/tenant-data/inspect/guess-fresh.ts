// What must a clone not share with its source? Slugs, domains and secrets, and whatever a unique
// index would refuse. Ids are replaced anyway.
import { textOf } from '../../bson/edit.js';
import { BsonType } from '../../bson/walker.js';
import { ID_FIELDS, isLongId, isLongKey, looksGenerated } from '../ids/generated.js';
import { wordsOf } from '../ids/mentions.js';
import type { Draft } from './draft.js';
import type { Link } from './links.js';
import { hasWord, isOwnId, setOf, suggestsSecret } from './names.js';
import { idsOf, type CollectionSummary, type FieldSummary } from './summary.js';

const SLUGS = setOf('slug subdomain handle shortname alias code identifier');
const DOMAINS = setOf('domain host hostname');
const SECRETS = setOf('key token secret apikey');
const DIGESTS = setOf('hash hashed digest');
const FILES = setOf('file object storage bucket');
const ID_IN_TEXT = /(?<![\da-f])[\da-f]{24}(?![\da-f])|[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}/i;
const DRAWABLE: number[] = [
  BsonType.int32,
  BsonType.int64,
  BsonType.double,
  BsonType.objectId,
  BsonType.binary,
];

export class FreshGuesser {
  constructor(
    private readonly draft: Draft,
    private readonly links: readonly Link[],
    private readonly codes: ReadonlySet<string>,
  ) {}

  guess(collection: CollectionSummary): void {
    const { name, fields } = collection;
    const { tenants, users } = this.draft.settings;
    const entry = this.draft.entryOf(name);
    // It goes only with a user who is new to the target, and must work there as it is.
    if (entry.signIn) return;
    const fresh = new Map<FieldSummary, string>();

    // A user's secrets are credentials: they go with the user, or are removed.
    for (const field of name === users?.collection ? [] : fields.values()) {
      if (!field.isUnique || field.groups.size === 0 || this.changesAnyway(collection, field))
        continue;
      const kind = textsOf(field)[0] && kindOf(field, name === tenants?.collection);
      if (kind)
        fresh.set(field, `By its name it is ${kind}, and no two sampled documents have the same.`);
      else if (this.isLinkedTo(collection, field))
        fresh.set(field, 'A link points to it, which must not lead to two tenants.');
      else if (this.isSecondId(collection, field))
        fresh.set(field, 'It is an id beside _id, and others point to it.');
    }
    // An application that looks a key up by its hash would find the source's too.
    for (const field of fields.values()) {
      const isHash = DIGESTS.has(wordsOf(field.path).at(-1) ?? '') && field.isUnique;
      const isOfSecret = hasWord(`${name}.${field.path}`, SECRETS) && !hasWord(name, FILES);
      if (isHash && isOfSecret && name !== users?.collection && isRandom(field))
        fresh.set(field, 'By its name it is the hash of a secret.');
    }
    for (const paths of collection.uniqueIndexes) {
      const indexed = paths.flatMap((path) => fields.get(path) ?? []);
      if (indexed.length === 0 || indexed.some((field) => this.changesAnyway(collection, field)))
        continue;
      const field = indexed.find((one) => fresh.has(one)) ?? replaceableAmong(indexed);
      const index = `The unique index on ${paths.join(', ')}`;
      if (field) fresh.set(field, `${index} would refuse a second one.`);
      else {
        const message = `${index} in "${name}" has no field that a clone could change, so it will refuse a clone in the same database. Clone into another one, or leave the collection out.`;
        this.draft.warn('unique_index', message);
      }
    }
    entry.fresh = [...fresh].map(([field, evidence]) => ({
      path: field.path,
      template: templateOf(field),
      evidence,
    }));
  }

  private isLinkedTo(collection: CollectionSummary, { path }: FieldSummary): boolean {
    return this.links.some(
      ({ from, field, target, key }) =>
        target === collection &&
        key === path &&
        (this.draft.hasRuleAt(from.name, field.path) ||
          this.draft.rulesOf(target.name).some((rule) => rule.key === key)),
    );
  }

  /** Such as `files.file_id`. With no index or link, a clone would not know it for an id. */
  private isSecondId(collection: CollectionSummary, field: FieldSummary): boolean {
    const isPointer = ({ target, key, isLong }: Link): boolean =>
      target === collection && key === field.path && isLong;
    return isOwnId(field.path, collection.name) && isRandom(field) && this.links.some(isPointer);
  }

  private changesAnyway(collection: CollectionSummary, field: FieldSummary): boolean {
    const { draft, links, codes } = this;
    const { tenants, users } = draft.settings;
    const [{ name }, { path }] = [collection, field];
    if (path === '_id' || draft.hasRuleAt(name, path)) return true;
    if (name === tenants?.collection && [tenants.key, tenants.name].includes(path)) return true;
    // A user who is reused keeps the name by which memberships know it.
    if (name === users?.collection && (field.addresses > 0 || this.isLinkedTo(collection, field)))
      return true;
    const pointsToOwnId = (link: Link): boolean =>
      link.field === field &&
      draft.isOwned(link.target.name) &&
      (link.isLong || link.key === '_id');
    if (links.some(pointsToOwnId)) return true;
    const isId = ID_FIELDS.includes(path) || this.isLinkedTo(collection, field);
    if (isId && idsOf(field).some(isLongId)) return true;
    const holdsId = (text: string): boolean =>
      (ID_IN_TEXT.exec(text)?.[0] ?? text) !== text ||
      [...codes].some((code) => text.includes(code) && isLongKey(code));
    return textsOf(field).length > 0 && textsOf(field).every(holdsId);
  }
}

/** Text is best, since it can keep its old value as a part. */
function replaceableAmong(fields: readonly FieldSummary[]): FieldSummary | undefined {
  const texts = fields.filter(({ types }) => types.has(BsonType.string));
  const isDrawable = ({ types, isUnique }: FieldSummary): boolean =>
    isUnique && DRAWABLE.some((type) => types.has(type));
  return texts.findLast(({ isUnique }) => isUnique) ?? texts.at(-1) ?? fields.findLast(isDrawable);
}

function kindOf(field: FieldSummary, isRecord: boolean): string | undefined {
  const last = wordsOf(field.path).at(-1) ?? '';
  const texts = textsOf(field);
  const isTopLevel = !field.path.includes('.');
  if (DOMAINS.has(last) && (isRecord || isTopLevel) && texts.every((text) => text.includes('.')))
    return isRecord || /custom|host|^domain$/i.test(field.path) ? 'a domain' : undefined;
  const isSlug = (SLUGS.has(last) || DOMAINS.has(last)) && !/.code$/i.test(field.path);
  if (isRecord && isTopLevel && isSlug) return 'a slug';
  const isLong = texts.every((text) => text.length >= 8);
  const isSecret = suggestsSecret(field.path) || (!hasWord(field.path, FILES) && isRandom(field));
  return SECRETS.has(last) && isLong && isSecret ? 'a secret' : undefined;
}

function templateOf(field: FieldSummary): string {
  const texts = textsOf(field);
  const last = wordsOf(field.path).at(-1) ?? '';
  if (DRAWABLE.some((type) => field.types.has(type))) return '{random}';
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
    (text) => looksGenerated(text.replace(/[+=]/g, '')) || /^(?=.*\d)[\w+/=-]{32,}$/.test(text),
  );
  return random.length > texts.length / 2;
}

function textsOf(field: FieldSummary): string[] {
  return idsOf(field).flatMap((id) => textOf(id) ?? []);
}
