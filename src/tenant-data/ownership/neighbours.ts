// Does a document hold a neighbour's key, or the id of a neighbour's document?
import { stringValue } from '../../bson/edit.js';
import { numberOf } from '../../bson/identity.js';
import type { RawValue } from '../../bson/walker.js';
import { isObjectIdText, isUuidText, nameOfText, namesOf, unwrapped } from '../ids/forms.js';
import { isLongId, isLongKey, looksGenerated } from '../ids/generated.js';
import { IdFinder } from '../ids/in-text.js';
import { eachMention, isNamedAfter, soundsLikeReference, type Mention } from '../ids/mentions.js';
import { codeOf } from './codes.js';
import { endsOf, relationsOf, type IdPath } from './links.js';
import type { ClaimedCollection, Ownership } from './ownership.js';
import { isOwn, type Verdict } from './verdict.js';

/** What is needed of a judge. */
interface Finder {
  ownership: Ownership;
  collections: ReadonlyMap<string, ClaimedCollection>;
  holdersOf(place: IdPath, ids: readonly RawValue[]): Promise<Map<string, Verdict[]>>;
}

export interface NamedNeighbour {
  path: string;
  /** The collection of the neighbour's document. Absent for the neighbour's key. */
  target?: string;
}

export interface Suspect {
  collection: ClaimedCollection;
  document: Buffer;
}

export interface Lookup {
  /** The names of ids that need not be looked up. */
  known?: ReadonlySet<string>;
  /** Each id is looked for in each collection. Beyond this many lookups, ids are passed over. */
  mostLookups?: number;
}

/** For each document, where it names a neighbour. */
export async function neighboursNamedIn(
  judge: Finder,
  suspects: readonly Suspect[],
  { known = new Set(), mostLookups = Infinity }: Lookup = {},
): Promise<{ named: NamedNeighbour[][]; isPartial: boolean }> {
  const { ownership, collections } = judge;
  const keys = new Set(ownership.neighbours.map(nameOfText));
  const finder = new IdFinder([...keys].filter(isLongKey).map(({ length }) => length));
  const ids = new Map<string, RawValue>();

  const mentioned = suspects.map(({ collection, document }) => {
    const mentions: { path: string; id?: string }[] = [];
    // The other owners of a shared document are no secret of its own.
    eachMention(ownership.withoutNeighbours(collection.claim, document), finder, (mention) => {
      const { path } = mention;
      if (isKeyAmong(keys, mention, collection, judge)) {
        mentions.push({ path });
        return true;
      }
      const id = longIdIn(mention);
      const name = id && namesOf(id)[0]!;
      if (!name || path === '_id' || known.has(name) || ownership.key.matches(id)) return false;
      ids.set(name, id);
      mentions.push({ path, id: name });
      // A whole value that looks like an id may still have another inside it.
      return mention.place !== 'value';
    });
    return mentions;
  });

  // Every nth id, so that each collection's documents have their part in what is looked up.
  const stride = Math.max(1, Math.ceil((ids.size * idPathsIn(collections).length) / mostLookups));
  const chosen = new Map([...ids].filter((_, index) => index % stride === 0));
  const targets = await neighboursWith(judge, chosen);
  const named = mentioned.map((mentions) =>
    mentions.flatMap(({ path, id }) => {
      if (id === undefined) return { path };
      return targets.has(id) ? { path, target: targets.get(id) } : [];
    }),
  );
  return { named, isPartial: stride > 1 };
}

/** Whether the mention is one of these tenants' keys. A short code counts only as a whole value. */
export function isKeyAmong(
  names: ReadonlySet<string>,
  { name, path, place, value }: Mention,
  { name: collection, claim }: ClaimedCollection,
  judge: Finder,
): boolean {
  const { profile } = judge.ownership;
  const code = value ? codeOf(value, profile) : undefined;
  if (!names.has(name) && (code === undefined || !names.has(code))) return false;
  if (place === 'text') return isLongKey(name);
  // A small number is mostly a quantity, and as a field name mostly a position.
  const isNumber = numberOf(value) !== undefined || /^\d+$/.test(name);
  if (!isNumber) return true;
  if (place !== 'value') return false;
  if (claim.scope.fields.some((field) => field.path === path)) return true;
  const pointsElsewhere =
    claim.links.some((link) => link.path === path) ||
    Object.entries(profile.references).some(
      ([target, places]) =>
        target !== profile.tenants?.collection && places.includes(`${collection}.${path}`),
    );
  return !pointsElsewhere && soundsLikeKey(path, judge);
}

/** Counters start at 1 in every collection, so `_id` and `userId` do not hold a tenant's number. */
function soundsLikeKey(path: string, { ownership, collections }: Finder): boolean {
  const records = ownership.profile.tenants?.collection;
  const names = [...collections.keys()];
  if (path === '_id' || !soundsLikeReference(path, names)) return false;
  if (records && isNamedAfter(path, records)) return true;
  return !names.some((name) => isNamedAfter(path.split('.').at(-1)!, name));
}

/** The id that a mention could be, if it cannot match by chance. */
export function longIdIn({ name, value }: Mention): RawValue | undefined {
  const id = value && (unwrapped(value)?.id ?? value);
  if (id) return isLongId(id) ? id : undefined;
  const isLong = isObjectIdText(name) || isUuidText(name) || looksGenerated(name);
  return isLong ? stringValue(name) : undefined;
}

/** Where documents have ids: in `_id`, and in the fields that the profile's rules point to. */
export function idPathsIn(collections: ReadonlyMap<string, ClaimedCollection>): IdPath[] {
  const owned = [...collections.values()].filter(
    ({ type, claim }) =>
      type === 'collection' && claim.kind !== 'internal' && claim.kind !== 'global',
  );
  const pointedTo = owned
    .flatMap(relationsOf)
    .map((relation) => endsOf(relation).to)
    .filter(({ path }) => path !== '_id');
  return [
    ...owned.map(({ name }) => ({ collection: name, path: '_id' })),
    ...new Map(pointedTo.map((place) => [JSON.stringify(place), place])).values(),
  ];
}

/** The collection of each id that only a neighbour's document has, by the id's name. */
async function neighboursWith(
  judge: Finder,
  ids: ReadonlyMap<string, RawValue>,
): Promise<Map<string, string>> {
  const open = new Map(ids);
  const targets = new Map<string, string>();
  for (const place of idPathsIn(judge.collections)) {
    if (open.size === 0) break;
    const holders = await judge.holdersOf(place, [...open.values()]);
    for (const [name, id] of open) {
      const verdicts = namesOf(id).flatMap((one) => holders.get(one) ?? []);
      if (verdicts.some(isOwn)) {
        open.delete(name);
        targets.delete(name);
      } else if (verdicts.some(({ standing }) => standing === 'foreign')) {
        targets.set(name, place.collection);
      }
    }
  }
  return targets;
}
