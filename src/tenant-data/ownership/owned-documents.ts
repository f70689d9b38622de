// Finds a tenant's documents in a database: by their keys, and from each of its parents downwards.
import type { Document } from 'mongodb';
import { firstOf } from '../../bson/batches.js';
import { getPath } from '../../bson/edit.js';
import { idKeyOf } from '../../bson/identity.js';
import { namesOf } from '../ids/forms.js';
import { hashedKey, SpillMap } from '../ids/spill-map.js';
import { isCapped } from '../mongo/catalog.js';
import { queryOf, type IdRange } from '../mongo/id-ranges.js';
import { projectionOf, type DatabaseJudge } from './database-judge.js';
import { idsAt, idsOfChild, relationsOf, type Relation } from './links.js';
import type { ClaimedCollection } from './ownership.js';
import { documentsOf, isOwn, type Judged } from './verdict.js';

export interface Search {
  /** Only this part of the collection, as `cut` gave it. */
  range?: IdRange;
  /** Only `_id` and the fields that decide ownership are needed. */
  keysOnly?: boolean;
  /** Beside `keysOnly`: these fields too. */
  fields?: readonly string[];
  /** Only documents whose `_id` is not an ObjectId are needed. */
  unusualIdsOnly?: boolean;
  /** Also search GridFS chunks for scope fields, which reads every tenant's files. */
  thorough?: boolean;
  /** Trust the server's filter, which may match too much. Only for a caller that would notice. */
  unchecked?: boolean;
  /** The caller wants one document at most. */
  probe?: boolean;
  /** The caller is likely to stop after this many. */
  firstBatch?: number;
}

/** Two ranges of the `_id` index, where `$not` would read every document. */
const UNUSUAL_IDS = {
  _id: { $type: ['number', 'string', 'object', 'binData', 'bool', 'date', 'null', 'timestamp'] },
};

export class OwnedDocuments {
  constructor(private readonly judge: DatabaseJudge) {}

  /** Those that name the tenant, or that stand in a collection of its own. */
  async *byKey(collection: ClaimedCollection, search: Search): AsyncGenerator<Buffer[]> {
    const { claim, name, type } = collection;
    const isWhole = claim.kind === 'namespaced';
    if (type === 'view' || !(isWhole || (claim.kind === 'scoped' && claim.scope.hasKeys))) return;
    const filter = { ...filterOf(collection), ...(search.unusualIdsOnly ? UNUSUAL_IDS : {}) };
    // The order of a capped collection's rows is part of its data.
    const order = isCapped(collection) ? { hint: { $natural: 1 } } : {};
    const range = search.range && queryOf(search.range);
    const query = { ...queryFor(collection, search), filter, ...order, ...range };
    for await (const batch of this.judge.find(name, query)) {
      const isTrusted = isWhole || search.unchecked;
      const owned = isTrusted ? batch : batch.filter((document) => claim.scope.includes(document));
      if (owned.length > 0) yield owned;
    }
  }

  /** All of them, each once. */
  async *judged(collection: ClaimedCollection, search: Search): AsyncGenerator<Judged[]> {
    const searchesKeys = search.thorough || !(await this.isPlainGridFs(collection));
    const relations = relationsOf(collection);
    // The verdict is the check, unless a document could be found again through a parent.
    const byKey = this.byKey(collection, { unchecked: relations.length === 0, ...search });
    for await (const batch of searchesKeys ? byKey : [])
      yield (await this.judge.judged(collection, batch)).filter(isOwn);
    if (relations.length === 0 || collection.type === 'view') return;

    const { scope } = collection.claim;
    await using seen = new SpillMap();
    const isFirstSight = (relation: Relation, document: Buffer): boolean => {
      const hasOneWay = relations.length === 1 && relation.link?.key === '_id';
      if (hasOneWay && idsOfChild(relation, document).length === 1) return true;
      return seen.add(hashedKey(collection.type === 'timeseries' ? document : idKeyOf(document)));
    };
    for (const relation of relations) {
      for await (const batch of this.childrenOfOwn(collection, relation, search)) {
        const further = batch.filter(
          (one) => !(searchesKeys && scope.includes(one)) && isFirstSight(relation, one),
        );
        const own = (await this.judge.judged(collection, further)).filter(isOwn);
        if (own.length > 0) yield own;
      }
    }
  }

  /** The documents that these parents lead to by the relation, whoever owns them. */
  async *childrenOf(
    relation: Relation,
    parents: readonly Buffer[],
    query: Document = {},
  ): AsyncGenerator<Buffer[]> {
    const ids = parents.flatMap((parent) => idsAt(relation.parent, parent));
    const names = new Set(ids.flatMap(namesOf));
    const isChild = (document: Buffer): boolean =>
      idsOfChild(relation, document).some((id) => namesOf(id).some((name) => names.has(name)));
    for await (const batch of this.judge.documentsWith(relation.child, ids, query)) {
      yield batch.filter(isChild);
    }
  }

  private async *childrenOfOwn(
    collection: ClaimedCollection,
    relation: Relation,
    search: Search,
  ): AsyncGenerator<Buffer[]> {
    const parent = this.judge.collections.get(relation.parent.collection);
    if (!parent) return;
    for await (const parents of this.judged(parent, { keysOnly: true }))
      yield* this.childrenOf(relation, documentsOf(parents), queryFor(collection, search));
  }

  /** Chunks as a driver writes them have no scope field, and are found through their files. */
  private async isPlainGridFs({ name, claim }: ClaimedCollection): Promise<boolean> {
    if (claim.role !== 'chunks') return false;
    const projection = projectionOf(claim.ownershipFields);
    const first = await firstOf(this.judge.find(name, { limit: 1, projection }));
    return !!first && !!getPath(first, 'files_id') && claim.scope.standing(first) === 'unowned';
  }
}

export function filterOf({ claim }: ClaimedCollection): Document {
  return claim.kind === 'namespaced' ? {} : claim.scope.filter();
}

function queryFor({ claim }: ClaimedCollection, search: Search): Document {
  const { probe, firstBatch = probe ? 1 : undefined, keysOnly, fields = [] } = search;
  return {
    ...(firstBatch && { batchSize: firstBatch }),
    ...(keysOnly && { projection: projectionOf([...claim.ownershipFields, ...fields]) }),
  };
}
