import { getField, textOf } from '../../bson/edit.js';
import { equalityKey, showValue, valuesAt } from '../../bson/identity.js';
import { BsonType, isContainer, type RawValue } from '../../bson/walker.js';
import type { Holding } from '../holdings.js';
import type { CrossReference } from './inspection.js';
import { objectIdOf, type Link } from './links.js';
import type { Owners } from './owners.js';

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

  /** One for each of the collection's references, but for those that decide whose it is. */
  static in(owners: Owners, { name, claim }: Holding, links: readonly Link[]): Crossings[] {
    const record = owners.ownership.profile.tenantRecord;
    const deciding = [...claim.scope.fields.map(({ path }) => path), claim.scope.recordField];
    // A child that has its parent's id would repeat every reference to that parent.
    const isTwin = ({ target }: Link): boolean =>
      owners.holdings.get(target.name)?.claim.parent?.field === '_id';
    return links
      .filter(({ from, field }) => from.name === name && !deciding.includes(field.path))
      .filter((link) => link.form !== 'mapKey' && !isTwin(link))
      .filter(
        ({ target, key }) =>
          key === '_id' || (target.name === record?.collection && key === record.code),
      )
      .map((link) => new Crossings(owners, link));
  }

  async add(batch: readonly Buffer[], codes: readonly string[][]): Promise<void> {
    const { target, key } = this.link;
    const pointers = batch.map((one, index) => (codes[index]!.length ? this.pointersIn(one) : []));
    const ofTargets = await this.owners.byKey(target.name, key, pointers.flat());
    batch.forEach((document, index) => {
      const own = codes[index]!;
      for (const pointer of pointers[index]!) {
        const theirs = ofTargets.get(equalityKey(pointer)) ?? [];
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
    const values = valuesAt(document, this.link.field.path).slice(0, MOST_VALUES_IN_A_DOCUMENT);
    if (this.link.form === 'hex') return values.flatMap((value) => objectIdOf(textOf(value)) ?? []);
    return values.filter((value) => !isContainer(value.type) && value.type !== BsonType.regex);
  }
}
