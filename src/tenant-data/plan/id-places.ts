// Where the source's documents have ids of their own: in `_id`, and in unique fields that others
// point to. A sample shows which those are, and what their generated ids look like.
import { collect, collectFirst } from '../../bson/batches.js';
import { textOf } from '../../bson/edit.js';
import { idOf, valuesAt } from '../../bson/identity.js';
import { BsonType, type RawValue } from '../../bson/walker.js';
import { namesOf } from '../ids/forms.js';
import { couldBeGenerated, ID_FIELDS, isLongId, looksGenerated } from '../ids/generated.js';
import { recognise } from '../ids/id-forms.js';
import type { IdMap } from '../ids/id-map.js';
import { IdFinder } from '../ids/in-text.js';
import { eachMention } from '../ids/mentions.js';
import { find } from '../mongo/cursor.js';
import { decidingPathsOf, linkedKeysOf } from '../ownership/links.js';
import { collectionProfile } from '../profile/profile.js';
import { eachCollection } from '../work/each-collection.js';
import { UniqueIndex } from '../write/unique.js';
import type { ImportContext, ImportPair } from './context.js';

const SAMPLE_DOCUMENTS = 200;

export class IdPlaces {
  /** By source collection: the paths beside `_id`. */
  readonly fields = new Map<string, string[]>();
  /** Of the ids that look generated, in any collection. */
  private readonly lengths = new Set<number>();
  private readonly mostlyGenerated = new Set<string>();

  private constructor(private readonly context: ImportContext) {}

  static async survey(context: ImportContext, pairs: ImportPair[], ids: IdMap): Promise<IdPlaces> {
    const places = new IdPlaces(context);
    const stored = pairs.filter(({ from }) => from.type === 'collection');
    const candidates = new Map<string, Set<string>>();
    await eachCollection(stored, context.work, async (pair) => {
      const { sure, unique } = candidatePaths(context, pair);
      const sample = await sampleOf(pair, [...sure, ...unique]);
      for (const path of ['_id', ...sure, ...unique]) {
        const values = sample.flatMap((document) => valuesAt(document, path));
        const names = new Set(values.map((value) => namesOf(value)[0]!));
        if (names.size < values.length) continue;
        places.learn(pair, path, values, ids);
        if (path === '_id') await places.askTarget(pair, values);
        if (path === '_id' || !values.some((value) => places.isId(pair, path, value))) continue;
        if (sure.includes(path)) places.add(pair.name, path);
        // An ObjectId in a unique field is most often another document's own.
        else if (values.every(({ type }) => type !== BsonType.objectId))
          candidates.set(JSON.stringify([pair.name, path]), names);
      }
    });
    await eachCollection(candidates.size > 0 ? stored : [], context.work, async (pair) => {
      for (const [name, path] of await pointedToFrom(pair, candidates)) places.add(name, path);
    });
    return places;
  }

  /** The id's text, if it is a generated one, and so can be followed by value. */
  generated({ name }: Pick<ImportPair, 'name'>, path: string, id: RawValue): string | undefined {
    const text = textOf(id);
    if (text === undefined || recognise(id)) return undefined;
    const { version, references } = this.context.source.ownership.profile;
    if (version === 1 && Object.hasOwn(references, name)) return undefined;
    // A few random ids read like words. Their fellows give them away.
    const isAmongFellows =
      this.mostlyGenerated.has(`${name}\0${path}`) ||
      (this.lengths.has(text.length) && /^[A-Za-z\d]+$/.test(text) && /.[A-Z]|\d[a-z]/.test(text));
    return looksGenerated(text) || (isAmongFellows && couldBeGenerated(text)) ? text : undefined;
  }

  isId(pair: ImportPair, path: string, value: RawValue): boolean {
    return isLongId(value) || this.generated(pair, path, value) !== undefined;
  }

  private learn(pair: ImportPair, path: string, values: readonly RawValue[], ids: IdMap): void {
    const texts = values.flatMap((value) => (recognise(value) ? [] : (textOf(value) ?? [])));
    const generated = texts.filter(looksGenerated);
    const areAsLong = texts.every(({ length }) => length === generated[0]?.length);
    if (generated.length > 0 && (areAsLong || generated.length * 2 >= texts.length))
      this.mostlyGenerated.add(`${pair.name}\0${path}`);
    for (const text of generated) {
      this.lengths.add(text.length);
      ids.shapes.learn(text);
    }
  }

  /** A small tenant's few ids may all read like words. The other tenants' then say what they are. */
  private async askTarget(pair: ImportPair, own: readonly RawValue[]): Promise<void> {
    const unsure = own.filter(
      (id) => couldBeGenerated(textOf(id) ?? '') && !this.isId(pair, '_id', id),
    );
    if (unsure.length === 0 || !pair.exists) return;
    const query = { projection: { _id: 1 }, limit: SAMPLE_DOCUMENTS };
    const sample = await collect(find(this.context.target.db, pair.to.name, query));
    const texts = sample.map((document) => textOf(idOf(document)) ?? '');
    const isLike = (text: string): boolean =>
      looksGenerated(text) && text.length === textOf(unsure[0])!.length;
    if (texts.length > 0 && texts.filter(isLike).length * 2 >= texts.length)
      this.mostlyGenerated.add(`${pair.name}\0_id`);
  }

  private add(name: string, path: string): void {
    this.fields.set(name, [...new Set([...(this.fields.get(name) ?? []), path])]);
  }
}

function candidatePaths(
  context: ImportContext,
  pair: ImportPair,
): { sure: string[]; unique: string[] } {
  if (context.source.ownership.profile.version === 1) return { sure: [], unique: [] };
  const { claim, indexes } = pair.from;
  const sources = context.pairs.map(({ from }) => from);
  const linked = linkedKeysOf(pair.name, sources).filter(
    (path) => path !== claim.scope.recordField,
  );
  const deciding = decidingPathsOf(claim);
  const isOwn = (path: string): boolean => !deciding.includes(path) && path !== '_id';
  // What repeats a fresh value, such as a log or a reference, must get the new one.
  const { fresh } = collectionProfile(context.source.ownership.profile, pair.name);
  const drawn = Object.keys(fresh).filter((path) => fresh[path] === '{random}' && isOwn(path));
  const named = [...ID_FIELDS.filter(isOwn), ...drawn.filter((path) => /id$/i.test(path))];
  const sure = [...new Set([...linked, ...named])];
  const unique = UniqueIndex.among(pair.from, indexes)
    .map(({ paths }) => paths.filter(isOwn))
    .flatMap((paths) => (paths.length === 1 && !sure.includes(paths[0]!) ? paths : []));
  return {
    sure,
    unique: [...new Set([...unique, ...drawn.filter((path) => !sure.includes(path))])],
  };
}

async function sampleOf({ from }: ImportPair, fields?: readonly string[]): Promise<Buffer[]> {
  const hints = fields && { keysOnly: true, fields, unusualIdsOnly: fields.length === 0 };
  return (await collectFirst(from.read(hints), SAMPLE_DOCUMENTS, Infinity)).documents;
}

/** The candidates whose values a sample of the pair holds at another place. */
async function pointedToFrom(
  pair: ImportPair,
  candidates: ReadonlyMap<string, ReadonlySet<string>>,
): Promise<[name: string, path: string][]> {
  const found = new Set<string>();
  const finder = new IdFinder();
  for (const document of await sampleOf(pair)) {
    eachMention(document, finder, ({ name, path, place }) => {
      const here = JSON.stringify([pair.name, path]);
      if (place !== 'value' || path === '_id') return;
      for (const [key, names] of candidates) if (key !== here && names.has(name)) found.add(key);
    });
  }
  return [...found].map((key) => JSON.parse(key) as [string, string]);
}
