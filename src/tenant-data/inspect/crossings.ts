import { getField } from '../../bson/edit.js';
import { showValue, valuesAtAnyDepth } from '../../bson/identity.js';
import { BsonType, isContainer, type RawValue } from '../../bson/walker.js';
import { groupBy } from '../../runtime/group-by.js';
import { namesOf, unwrapped } from '../ids/forms.js';
import type { ClaimedCollection } from '../ownership/tenant-data.js';
import { meets } from '../profile/condition.js';
import { conditionOf } from './candidates.js';
import type { CrossReference } from './inspection.js';
import type { Link } from './links.js';
import type { Owned, Owners } from './owners.js';

const MOST_EXAMPLES = 3;
const MOST_VALUES_IN_A_DOCUMENT = 20;

/** Counts the sampled documents in which one field points to another tenant's document. */
export class Crossings {
  private documents = 0;
  private readonly examples: CrossReference['examples'] = [];

  private constructor(
    private readonly owners: Owners,
    readonly link: Link,
  ) {}

  /** One for each of the collection's references to an id, but for its own keys. */
  static in(
    owners: Owners,
    { name, claim }: ClaimedCollection,
    links: readonly Link[],
  ): Crossings[] {
    const { tenants } = owners.ownership.profile;
    const keys = [...claim.scope.fields.map(({ path }) => path), claim.scope.recordField];
    // A clone keeps the ids of a collection of its own, so equal ones there refer to nothing.
    if (claim.kind === 'neighbour') keys.push('_id');
    const references = links
      .filter(
        ({ from, field, isSure }) => isSure && from.name === name && !keys.includes(field.path),
      )
      .filter(
        ({ target, key }) =>
          ['_id', 'id'].includes(key) ||
          (target.name === tenants?.collection && key === tenants.key),
      );
    const distinct = groupBy(references, ({ field, target }) => `${field.path}\0${target.name}`);
    return [...distinct.values()].map(([link]) => new Crossings(owners, link));
  }

  /** The paths that `add` reads. */
  get paths(): string[] {
    return [this.link.field.path, ...Object.keys(conditionOf(this.link) ?? {})];
  }

  async add(batch: readonly Owned[]): Promise<void> {
    const { target, key } = this.link;
    const owned = batch.filter(({ owners }) => owners.length > 0);
    const pointers = owned.map(({ document }) => this.pointersIn(document));
    const ofTargets = await this.owners.byKey(target.name, key, pointers.flat());
    owned.forEach(({ document, owners: own }, index) => {
      for (const pointer of pointers[index]!) {
        const theirs = namesOf(pointer).flatMap((name) => ofTargets.get(name) ?? []);
        if (theirs.length === 0 || theirs.some((code) => own.includes(code))) continue;
        if (this.documents++ >= MOST_EXAMPLES) return;
        const [id, targetId] = [showValue(getField(document, '_id')), showValue(pointer)];
        this.examples.push({ id, tenant: own[0]!, targetId, targetTenant: theirs[0]! });
        return;
      }
    });
  }

  /** `scale` is the number of documents for which each sampled one stands. */
  found(scale: number, estimated: boolean): CrossReference[] {
    if (this.documents === 0) return [];
    const { from, field, target } = this.link;
    const place = { collection: from.name, field: field.path, target: target.name };
    const documents = Math.round(this.documents * scale);
    return [{ ...place, documents, estimated, examples: this.examples }];
  }

  private pointersIn(document: Buffer): RawValue[] {
    const { field, group, isLong } = this.link;
    if (!meets(document, conditionOf(this.link) ?? {})) return [];
    return valuesAtAnyDepth(document, field.path)
      .slice(0, MOST_VALUES_IN_A_DOCUMENT)
      .flatMap((value) => {
        const wrapped = unwrapped(value);
        return !wrapped ? value : isLong || wrapped.label === group.label ? wrapped.id : [];
      })
      .filter(
        ({ type }) => !isContainer(type) && type !== BsonType.regex && type !== BsonType.null,
      );
  }
}
