import type { Profile } from '../profile/profile.js';
import type { Proposed } from './inspection.js';
import { LEAST_FOUND_SHARE, type Link } from './links.js';
import { isNamedAfter, suggestsActor, suggestsLookUp, suggestsPeople } from './names.js';
import { shareOf } from './summary.js';

/** Finds a parent for each collection that has no owner of its own, and then for their children. */
export function guessChildren(
  links: readonly Link[],
  covered: ReadonlySet<string>,
): Proposed<Profile['children']> {
  const proposed: Proposed<Profile['children']> = { value: [], guesses: [], warnings: [] };
  const owned = new Set(covered);
  const possible = links.filter(couldBeParent).sort((a, b) => likenessOf(b) - likenessOf(a));
  for (;;) {
    const link = possible.find(
      ({ from, target }) => !owned.has(from.name) && owned.has(target.name),
    );
    if (!link) return proposed;
    const { from, field, target, found, tried } = link;
    owned.add(from.name);
    proposed.value.push({ collection: from.name, field: field.path, parent: target.name });
    proposed.guesses.push({
      setting: 'children',
      value: `${from.name}.${field.path} → ${target.name}`,
      evidence:
        `It has no scope field. ${field.documents} of ${from.sampled} sampled documents have ` +
        `${field.path}, and ${found} of ${tried} values tried are ids in ${target.name}.`,
    });
  }
}

function couldBeParent({ from, field, form, target, key, found, tried }: Link): boolean {
  if (form !== 'value' || key !== '_id' || field.repeats || field.path.includes('$')) return false;
  // A catalogue that all tenants use is not the property of whoever last edited it.
  if (suggestsPeople(target.name) && suggestsActor(field.path)) return false;
  if (suggestsLookUp(from.name) && !isNamedAfter(field.path, target.name)) return false;
  return shareOf(from, field) >= 0.8 && found >= LEAST_FOUND_SHARE * tried;
}

/** A user may be in several tenants, so any other parent says more. */
function likenessOf({ from, field, target }: Link): number {
  return (
    shareOf(from, field) +
    Number(isNamedAfter(field.path, target.name)) +
    Number(isNamedAfter(from.name, target.name)) -
    3 * Number(suggestsPeople(target.name))
  );
}
