// Slugs, counters and short keys cannot be recognised by value. They are followed only at the
// paths that the profile names: its `references`, its links and its listings.
import { numberOf } from '../../bson/identity.js';
import type { RawValue } from '../../bson/walker.js';
import { Refusal } from '../../runtime/errors.js';
import { classesOf, numberAs, rewrapped, unwrapped } from '../ids/forms.js';
import { endsOf, relationsOf } from '../ownership/links.js';
import type { ImportContext, ImportPair } from '../plan/context.js';
import { meets } from '../profile/condition.js';
import { splitPath, type Condition } from '../profile/entries.js';
import { collectionProfile } from '../profile/profile.js';
import { replaceAtPath } from './references.js';

/** What a path may point to: the value that a document of `collection` has at `key`. */
export interface Target {
  collection: string;
  key: string;
  classes: string[];
  when?: Condition;
}

export class Pointers {
  /** By the source collection that holds them, and their path there. */
  private readonly targets = new Map<string, Map<string, Target[]>>();

  constructor(
    { pairs, source }: ImportContext,
    private readonly newValueOf: (target: Target, old: RawValue) => RawValue | undefined,
  ) {
    const { profile } = source.ownership;
    const names = pairs.map(({ name }) => name);
    for (const [collection, references] of Object.entries(profile.references)) {
      const target = { collection, key: '_id', classes: classesOf(collection) };
      this.add(collection, '_id', target);
      for (const reference of references.map((text) => text.replaceAll('{code}', source.code))) {
        const holder = splitPath(reference, names);
        if (holder) this.add(...holder, target);
      }
    }

    const mayChange = (collection: string, key: string): boolean =>
      (collection === profile.tenants?.collection && key === profile.tenants.key) ||
      Object.hasOwn(collectionProfile(profile, collection).fresh, key) ||
      (key === '_id' && Object.hasOwn(profile.references, collection));
    for (const relation of pairs.flatMap(({ from }) => relationsOf(from))) {
      const { from, to } = endsOf(relation);
      const { collection, path: key } = to;
      if (!mayChange(collection, key)) continue;
      const target = {
        collection,
        key,
        classes: from.pointsTo!.classes,
        when: relation.link?.when,
      };
      this.add(from.collection, from.path, target);
    }
  }

  follow({ name }: ImportPair, original: Buffer): Buffer {
    let document = original;
    for (const [path, all] of this.targets.get(name) ?? []) {
      const targets = all.filter(({ when }) => !when || meets(original, when));
      document = replaceAtPath(document, path, (value) => this.followed(value, targets));
    }
    return document;
  }

  private followed(value: RawValue, targets: readonly Target[]): RawValue | undefined {
    const wrapped = unwrapped(value);
    for (const target of targets) {
      const inner = wrapped && target.classes.includes(wrapped.label) ? wrapped.id : undefined;
      const next = this.newValueOf(target, inner ?? value);
      if (next) return inner ? rewrapped(value, inFormOf(inner, next)) : inFormOf(value, next);
    }
    return undefined;
  }

  /** A link knows when it holds, so it takes the place of a plain entry of `references`. */
  private add(holder: string, path: string, target: Target): void {
    const paths = this.targets.get(holder) ?? new Map<string, Target[]>();
    const others = (paths.get(path) ?? []).filter(
      ({ collection, when }) => collection !== target.collection || when,
    );
    this.targets.set(holder, paths.set(path, [...others, target]));
  }
}

/** A reference keeps its type of number, whichever the `_id` has. */
function inFormOf(found: RawValue, id: RawValue): RawValue {
  const number = numberOf(id);
  const isWhole = Number.isInteger(Number(number)) && numberOf(found) !== undefined;
  return isWhole && found.type !== id.type ? numberAs(found.type, BigInt(number!)) : id;
}

export function unlistedReferences(collection: string, problem: string, details: string): Refusal {
  return new Refusal(
    'id_collision',
    `${problem} References to such an id cannot be recognised by value. In the tenancy profile, ` +
      `list the fields that point to it under "references", such as {"${collection}": []} if none does.`,
    { details },
  );
}
