import type { Document } from 'mongodb';
import { collect, firstOf, inGroups } from '../../bson/batches.js';
import { stringValue, textOf } from '../../bson/edit.js';
import { byIdKey, equalityKey, idKeyOf, idOf } from '../../bson/identity.js';
import { BsonType, type RawValue } from '../../bson/walker.js';
import { formsOf, namesOf } from '../ids/forms.js';
import { ANY_ONE } from '../mongo/cursor.js';
import { toDriverValue } from '../mongo/driver-values.js';
import { Judge, type Holders, type Judging } from './judge.js';
import { dbRefsAt, nestedBranches, wholeDbRefs } from './key-filter.js';
import { idsAt, type IdPath } from './links.js';
import type { ClaimedCollection, Ownership } from './ownership.js';
import type { Verdict } from './verdict.js';

/** With all its forms, an id can take fifty times its own bytes. */
const QUERY_LIMITS = { items: 5000, bytes: 128 * 1024 };
/** For fewer ids, asking for all their forms costs less than asking which forms are in use. */
const LEAST_IDS_TO_PROBE = 100;
const ID_TYPES = [BsonType.string, BsonType.document, BsonType.binary, BsonType.objectId];

/** Runs a query, with the reader's snapshot, read concern and limits. */
export type Find = (collection: string, query: Document) => AsyncIterable<Buffer[]>;

/** Judges by what a database holds. */
export class DatabaseJudge extends Judge {
  private readonly hasOtherForms = new Map<string, Promise<boolean>>();

  constructor(
    ownership: Ownership,
    collections: ReadonlyMap<string, ClaimedCollection>,
    readonly find: Find,
    judging?: Judging,
  ) {
    super(ownership, collections, judging);
  }

  get plain(): Judge {
    return new DatabaseJudge(this.ownership, this.collections, this.find);
  }

  async holdersOf(place: IdPath, ids: readonly RawValue[]): Promise<Holders> {
    const holders: Holders = new Map();
    const collection = this.collections.get(place.collection);
    if (!collection) return holders;
    const projection = projectionOf([...collection.claim.ownershipFields, place.path]);
    for await (const batch of this.documentsWith(place, ids, { projection })) {
      const verdicts = await this.verdictsOn(collection, batch);
      batch.forEach((document, index) => {
        for (const name of idsAt(place, document).flatMap(namesOf))
          holders.set(name, withVerdict(holders.get(name) ?? [], verdicts[index]!));
      });
    }
    return holders;
  }

  /** At least the documents that hold one of the ids at this place, in any form. */
  async *documentsWith(
    place: IdPath,
    ids: readonly RawValue[],
    query: Document = {},
  ): AsyncGenerator<Buffer[]> {
    const type = this.collections.get(place.collection)?.type;
    if (type === undefined || type === 'view') return;
    const distinct = [...new Map(ids.map((id) => [equalityKey(id), id])).values()];
    for (const group of inGroups(distinct, QUERY_LIMITS, (id) => id.bytes.length)) {
      const branches = await this.branchesFor(place, group);
      yield* this.find(place.collection, { ...query, filter: { $or: branches } });
    }
  }

  protected override async whole(from: ClaimedCollection, documents: Buffer[]): Promise<Buffer[]> {
    const place = { collection: from.name, path: '_id' };
    const stored = byIdKey(await collect(this.documentsWith(place, documents.map(idOf))));
    return documents.map((document) => stored.get(idKeyOf(document)) ?? document);
  }

  private async branchesFor(place: IdPath, ids: readonly RawValue[]): Promise<Document[]> {
    const { path, isNested, pointsTo } = place;
    const { type } = ids[0]!;
    const hasOneType =
      !isNested &&
      ids.length >= LEAST_IDS_TO_PROBE &&
      ids.every((id) => id.type === type) &&
      !(await this.usesOtherTypes(place, type));
    if (hasOneType && type === BsonType.objectId)
      return [{ [path]: { $in: ids.map(toDriverValue) } }];

    const forms = ids.flatMap(formsOf);
    const isInUse = (form: RawValue): boolean => !hasOneType || form.type === type;
    const values = [...forms, ...pointersTo(place, forms)].filter(isInUse).map(toDriverValue);
    const plain = values.slice(0, forms.length);
    const dbRefs = isNested && pointsTo ? wholeDbRefs([pointsTo.collection], plain) : [];
    return [
      { [path]: { $in: values } },
      ...(pointsTo && !hasOneType ? [dbRefsAt(path, plain)] : []),
      ...(isNested ? nestedBranches(path, { $in: [...values, ...dbRefs] }) : []),
    ];
  }

  /** With an index on the path this reads no document. */
  private usesOtherTypes({ collection, path }: IdPath, type: number): Promise<boolean> {
    const key = JSON.stringify([collection, path, type]);
    if (!this.hasOtherForms.has(key)) {
      const filter = { [path]: { $type: ID_TYPES.filter((other) => other !== type) } };
      const probe = this.find(collection, { filter, ...ANY_ONE });
      this.hasOtherForms.set(key, firstOf(probe).then(Boolean));
    }
    return this.hasOtherForms.get(key)!;
  }
}

export function projectionOf(paths: readonly string[]): Map<string, 1> {
  return new Map(['_id', ...paths].map((path) => [path.split('.')[0]!, 1]));
}

/** Many documents may hold one id, and only their different verdicts matter. */
export function withVerdict(verdicts: Verdict[], verdict: Verdict): Verdict[] {
  if (verdicts.length === 0) return [verdict];
  const text = JSON.stringify(verdict);
  return verdicts.some((one) => JSON.stringify(one) === text) ? verdicts : [...verdicts, verdict];
}

function pointersTo({ pointsTo }: IdPath, forms: readonly RawValue[]): RawValue[] {
  const texts = pointsTo ? forms.flatMap((form) => textOf(form) ?? []) : [];
  return texts.flatMap((text) => pointsTo!.classes.map((name) => stringValue(`${name}$${text}`)));
}
