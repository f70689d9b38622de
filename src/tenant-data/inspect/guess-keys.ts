// Of the fields that hold tenants' keys, which say whose a document is? Taking `partnerId` for one
// would put a tenant's documents into its partner's dump, so a doubtful field is left out.
import { BsonType } from '../../bson/walker.js';
import { groupBy } from '../../runtime/group-by.js';
import { classesOf, nameOfText, namesOf } from '../ids/forms.js';
import { isLongKey } from '../ids/generated.js';
import { codeOf } from '../ownership/codes.js';
import { overlappingPath } from '../profile/entries.js';
import type { Finding, Rule } from './draft.js';
import type { Evidence } from './evidence.js';
import { isAt, weightOf, type Carrier, type Level } from './levels.js';
import { LEAST_FOUND_FRACTION, type Link } from './links.js';
import {
  hasWord,
  lastSubjectOf,
  setOf,
  subjectOf,
  suggestsDescription,
  suggestsMention,
  suggestsPeople,
  tenantLikeness,
} from './names.js';
import { idsOf, fractionOf, type CollectionSummary, type FieldSummary } from './summary.js';

const ONE_FOR_EACH = setOf('setting config configuration branding billing subscription quota');

interface Holder extends Carrier {
  isMap: boolean;
  tried: number;
  found: number;
}

export interface Keys {
  rules: Finding[];
  /** Paths that hold tenants' keys, and do not seem to name the owner. */
  mentions: string[];
}

export class KeyGuesser {
  /** What the fields that name a tenant are called, such as "org". */
  private readonly subjects: Set<string>;
  private readonly usualPaths: Set<string>;
  private readonly linksByField: Map<FieldSummary, Link[]>;

  constructor(
    { links }: Evidence,
    private readonly level: Level,
    private readonly codes: ReadonlySet<string>,
    private readonly scopeField?: string,
  ) {
    const weights = new Map<string, number>();
    for (const carrier of level.carriers) {
      const subject = lastSubjectOf(carrier.field.path);
      weights.set(subject, (weights.get(subject) ?? 0) + weightOf(carrier));
    }
    const [usual] = [...weights].sort((a, b) => b[1] - a[1])[0] ?? [];
    const names = [usual, level.record?.collection.name, scopeField];
    this.subjects = new Set(names.map((name) => lastSubjectOf(name ?? '')).filter(Boolean));
    const plain = level.carriers.filter(({ field }) => this.isPlain(field) && !field.repeats);
    this.usualPaths = new Set(plain.map(({ field }) => field.path));
    this.linksByField = groupBy(links, ({ field }) => field);
  }

  keysOf(from: CollectionSummary): Keys {
    const holders = [...from.fields.values()]
      .flatMap((field) => this.holderAt(from, field) ?? [])
      .sort((a, b) => this.rankOf(b) - this.rankOf(a));
    const taken: Holder[] = [];
    const mentions: string[] = [];
    for (const holder of holders) {
      const { path } = holder.field;
      if (overlappingPath([path, ...taken.map(({ field }) => field.path)])) continue;
      if (this.namesOwner(holder, taken)) taken.push(holder);
      else if (path !== '_id') mentions.push(path);
    }
    // Its documents may be global or of tenants that are gone, and the next one be a tenant's.
    const idle = [...from.fields.values()].find(
      (field) =>
        this.usualPaths.has(field.path) &&
        !this.linksByField.get(field)?.some(({ isSure }) => isSure),
    );
    if (idle && taken.length === 0 && from !== this.level.record?.collection)
      taken.push({ from, field: idle, isMap: false, tried: idsOf(idle).length, found: 0 });
    return { rules: taken.map((holder) => this.findingOf(holder)), mentions };
  }

  private holderAt(from: CollectionSummary, field: FieldSummary): Holder | undefined {
    const { record } = this.level;
    if (from === record?.collection && field.path === record.key) return undefined;
    const isMap = field.groups.size === 0;
    const held = isMap
      ? [...field.keys].map((key) => [key, nameOfText(key)])
      : idsOf(field).map((id) => [codeOf(id, {}) ?? '', ...namesOf(id)]);
    const found = held.flatMap((names) => names.find((name) => this.codes.has(name)) ?? []);
    if (found.length === 0) return undefined;

    const holder = { from, field, isMap, tried: held.length, found: found.length };
    const links = (this.linksByField.get(field) ?? []).filter(({ isSure }) => isSure);
    const isToRecord = ({ target }: Link): boolean => target === record?.collection;
    // As a key, each of its other values would count as one more owner.
    const isMixed = links.some(isToRecord) && !links.every(isToRecord);
    if (isMixed || (!this.isTelling(field) && links.some(({ group }) => group.labelPath)))
      return undefined;
    if (
      this.isTelling(field) &&
      (!links[0] || links.some(isToRecord) || found.length === held.length)
    )
      return holder;
    // Any counter begins with the first tenants' keys, so there a name must agree too.
    if (found.some((code) => /^\d+$/.test(code))) {
      if (links[0]) return links.some(isToRecord) ? holder : undefined;
      const isOneEach = field.path === '_id' && hasWord(from.name, ONE_FOR_EACH);
      const isMembership = suggestsPeople(from.name) && (isMap || field.isNested);
      return (isOneEach || isMembership) && found.length === held.length ? holder : undefined;
    }
    const isMost =
      found.length >= LEAST_FOUND_FRACTION * held.length && !suggestsDescription(field.path);
    return isMost || (found.some(isLongKey) && (isMap || field.isNested)) ? holder : undefined;
  }

  private isTelling(field: FieldSummary): boolean {
    const { path } = field;
    if (isAt(field, this.scopeField)) return true;
    const isNamed = this.subjects.has(lastSubjectOf(path)) || tenantLikeness(path) === 2;
    return isNamed && !suggestsMention(path);
  }

  /** `orgIds` and `orgs.org`, but not `supplier.orgId`. */
  private isPlain(field: FieldSummary): boolean {
    return (
      isAt(field, this.scopeField) ||
      (this.isTelling(field) && !subjectOf(field.path).includes(' '))
    );
  }

  private rankOf({ from, field }: Holder): number {
    const naming = Number(this.isTelling(field)) + Number(this.isPlain(field));
    return (
      2 * naming +
      fractionOf(from, field) -
      Number(field.repeats) / 10 -
      Number(field.path === '_id') / 5
    );
  }

  private namesOwner({ from, field }: Holder, taken: readonly Holder[]): boolean {
    // A record that names another tenant, such as its parent, is still its own tenant's.
    if (from === this.level.record?.collection)
      return this.isPlain(field) && field.isUnique && fractionOf(from, field) === 1;
    if (this.isPlain(field)) return true;
    if (suggestsMention(field.path)) return false;
    const isMembership = suggestsPeople(from.name) && (field.repeats || field.groups.size === 0);
    if (taken.length > 0)
      return isMembership && (this.isTelling(field) || /member|role/i.test(field.path));
    const hasParent = [...from.fields.values()].some(
      (other) =>
        other !== field &&
        fractionOf(from, other) === 1 &&
        this.linksByField.get(other)?.some(({ isLong }) => isLong),
    );
    return (
      isMembership || !hasParent || fractionOf(from, field) >= (this.isTelling(field) ? 0.5 : 0.9)
    );
  }

  private findingOf({ from, field, isMap, tried, found }: Holder): Finding {
    const { record } = this.level;
    const isList = field.types.has(BsonType.array);
    const as = isMap ? 'map' : field.isNested ? 'nested' : isList ? 'list' : undefined;
    const rule: Rule = {
      path: field.path,
      as,
      class: classesAt(field, [record?.collection.name ?? '']),
    };
    const known = record
      ? `${found} of ${tried} ${isMap ? 'keys' : 'values'} tried are in ${record.collection.name}.${record.key}.`
      : 'No collection lists its values.';
    return {
      rule,
      evidence: `In ${field.documents} of ${from.sampled} sampled documents. ${known}`,
    };
  }
}

/** The classes of a field's `Class$id` text that the names of these collections do not give. */
export function classesAt(
  field: FieldSummary,
  collections: readonly string[],
): string[] | undefined {
  const usual = collections.flatMap(classesOf);
  const classes = [...field.groups.values()]
    .flatMap(({ label, labelPath }) => (label && !labelPath ? label : []))
    .filter((label) => !usual.includes(label));
  return classes.length > 0 && field.types.has(BsonType.string) ? classes : undefined;
}
