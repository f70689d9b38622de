// Tries each rule of a collection on its documents. A search stops at its first match, so a rule
// that works costs one small batch of ownership fields.
import { firstOf } from '../../../bson/batches.js';
import { nameOfText, namesOf } from '../../ids/forms.js';
import { isEmpty } from '../../mongo/catalog.js';
import { ANY_ONE } from '../../mongo/cursor.js';
import { rulesOf, type KeyRule } from '../../profile/profile.js';
import { projectionOf } from '../database-judge.js';
import { endsOf, idsAt, idsOfChild, relationsOf, type Relation } from '../links.js';
import { Scope } from '../scope.js';
import type { ClaimedCollection, TenantData } from '../tenant-data.js';

const FIRST_BATCH = 20;
/** An index can find these, where `$exists` would read every document that lacks the field. */
const HAS_VALUE = { $type: ['number', 'string', 'object', 'binData', 'objectId'] };

/**
 * `unused`: no document has a value at the path. `astray`: those values lead nowhere.
 * `waiting`: what they would lead to is empty, or does not exist yet.
 */
export type Outcome = 'matches' | 'unused' | 'astray' | 'waiting';

export interface Tried {
  path: string;
  outcome: Outcome;
  /** Why it matches nothing, if it does not. */
  reason: string;
}

export class RuleTrial {
  /** Empty where there are no tenants' records, and then any key may be a tenant's. */
  private readonly knownKeys: Set<string>;

  constructor(private readonly tenantData: TenantData) {
    const { records, ownership } = tenantData;
    const codes = [ownership.code, ...ownership.neighbours].map(nameOfText);
    const names = records.flatMap(({ key }) => namesOf(key));
    this.knownKeys = new Set(records.length > 0 ? [...codes, ...names] : []);
  }

  async rulesOf(collection: ClaimedCollection): Promise<Tried[]> {
    const { name, claim } = collection;
    if (await isEmpty(this.tenantData.db, name)) return [];
    const tried: Tried[] = [];
    const written = rulesOf(this.tenantData.ownership.profile, name).keys.map(({ path }) => path);
    for (const path of written) {
      // A file or a time series may have the key inside its metadata instead.
      const places = claim.scope.fields.filter(
        (field) =>
          field.path === path || (field.path.endsWith(`.${path}`) && !written.includes(field.path)),
      );
      tried.push(await this.key(collection, path, places));
    }
    const relations = relationsOf(collection);
    for (const rule of claim.links)
      tried.push(await this.relation(relations.filter(({ link }) => link === rule)));
    for (const listing of relations.filter(({ link }) => !link))
      tried.push(await this.relation([listing]));
    return tried;
  }

  private async key(
    collection: ClaimedCollection,
    path: string,
    places: KeyRule[],
  ): Promise<Tried> {
    const { key, profile } = this.tenantData.ownership;
    const { knownKeys } = this;
    const scope = new Scope(key, profile, places);
    let outcome: Outcome = 'unused';
    for await (const batch of this.withValueAt(collection, places)) {
      for (const code of batch.flatMap((document) => scope.codesIn(document))) {
        if (knownKeys.size === 0 || knownKeys.has(nameOfText(code))) return matched(path);
        outcome = 'astray';
      }
    }
    if (outcome === 'unused') return { path, outcome, reason: 'no document has a key there' };
    const reason = `no value there is the "${profile.tenants!.key}" of a tenant in "${profile.tenants!.collection}"`;
    return { path, outcome, reason };
  }

  /** A link has one relation for each collection that it may point to. */
  private async relation(relations: readonly Relation[]): Promise<Tried> {
    const { tenantData } = this;
    const ends = relations.map(endsOf);
    const { from, to } = ends[0]!;
    const { path } = from;
    const targets = ends.map((end) => end.to.collection);
    const shown = targets.map((name) => `"${name}"`).join(' or ');
    const pointing = tenantData.get(from.collection);
    if (!pointing || (await isEmpty(tenantData.db, from.collection)))
      return { path, outcome: 'waiting', reason: `"${from.collection}" has no documents` };
    if (await this.areEmpty(targets))
      return { path, outcome: 'waiting', reason: `${shown} has no documents` };

    const judge = tenantData.judgeFor();
    let outcome: Outcome = 'unused';
    for await (const batch of this.withValueAt(pointing, [from])) {
      for (const [at, relation] of relations.entries()) {
        const ids = batch.flatMap((one) =>
          relation.link ? idsOfChild(relation, one) : idsAt(from, one),
        );
        if (ids.length > 0) outcome = 'astray';
        if (await firstOf(judge.documentsWith(ends[at]!.to, ids, ANY_ONE))) return matched(path);
      }
    }
    const reason =
      outcome === 'astray'
        ? `no value there is the "${to.path}" of a document in ${shown}`
        : `no document of "${from.collection}" has such a link`;
    return { path, outcome, reason };
  }

  private withValueAt(
    { name, claim }: ClaimedCollection,
    places: readonly { path: string; isNested?: boolean }[],
  ): AsyncIterable<Buffer[]> {
    const branches = places.map(({ path, isNested }) =>
      isNested ? { [path.split('.')[0]!]: { $exists: true } } : { [path]: HAS_VALUE },
    );
    const filter = { $or: branches };
    const projection = projectionOf(claim.ownershipFields);
    return this.tenantData.finder()(name, { filter, projection, batchSize: FIRST_BATCH });
  }

  private async areEmpty(names: readonly string[]): Promise<boolean> {
    for (const name of names) if (!(await isEmpty(this.tenantData.db, name))) return false;
    return true;
  }
}

function matched(path: string): Tried {
  return { path, outcome: 'matches', reason: '' };
}
