// Which level of keys is the tenants'? The likeliest, and then the outermost that it lies within.
import { isCode } from '../ownership/codes.js';
import type { Evidence } from './evidence.js';
import {
  arePeople,
  codesOf,
  collectionsOf,
  findLevels,
  isAt,
  type Carrier,
  type Hints,
  type Level,
} from './levels.js';
import { suggestsLookUp, suggestsMention, tenantLikeness } from './names.js';
import { fractionOf, type CollectionSummary } from './summary.js';

/** Two collections under any name, or one under a telling name. */
const LEAST_SCORE = 1.8;

export interface Levels {
  chosen: Level;
  /** Those that the chosen tenants lie within, that lie within them, and that are merely likely. */
  outer: Level[];
  inner: Level[];
  rivals: Level[];
}

export function guessTenants(evidence: Evidence, hints: Hints): Levels | undefined {
  const { scopeField, tenantCollection } = hints;
  const hasCodes = (codes: string[]): boolean =>
    codes.filter((code) => isCode(code)).length > 0.8 * codes.length;
  const all = findLevels(evidence, hints)
    .filter((level) => hasCodes(codesOf(level)))
    .sort((a, b) => b.score - a.score);
  const isHinted = scopeField !== undefined || tenantCollection !== undefined;
  let chosen = all.find(({ record, carriers, score }) =>
    isHinted
      ? (tenantCollection === undefined || record?.collection.name === tenantCollection) &&
        (scopeField === undefined || carriers.some(({ field }) => isAt(field, scopeField)))
      : score >= LEAST_SCORE,
  );
  if (!chosen) return undefined;

  // The outermost level leaves nothing of a customer behind.
  for (const passed = new Set<Level>(); !isHinted && !passed.has(chosen);) {
    const inner: Level = chosen;
    passed.add(inner);
    chosen = all.find((outer) => liesWithin(inner, outer)) ?? inner;
  }
  const best = chosen;
  const outer = all.filter((level) => liesWithin(best, level));
  const inner = all.filter(
    (level) => liesWithin(level, best) && tenantLikeness(level.record!.collection.name) === 2,
  );
  const rivals = all.filter(
    (level) =>
      level.score >= best.score / 2 &&
      level !== best &&
      level.carriers.some(({ from }) => from !== best.record?.collection) &&
      !outer.includes(level) &&
      (!level.record ||
        (level.record.collection !== best.record?.collection &&
          !best.reached.has(level.record.collection))),
  );
  return { chosen, outer, inner, rivals: isHinted ? [] : rivals };
}

function liesWithin(inner: Level, outer: Level): boolean {
  const [own, other] = [inner.record?.collection, outer.record?.collection];
  const pointerTo = (level: Level, collection?: CollectionSummary): Carrier | undefined =>
    level.carriers.find(
      ({ from, field }) =>
        from === collection &&
        !field.repeats &&
        field.path !== '_id' &&
        fractionOf(from, field) > 0.9 &&
        !suggestsMention(field.path),
    );
  if (!own || own === other || pointerTo(inner, other)) return false;
  if (other && (arePeople(other) || suggestsLookUp(other.name))) return false;
  const pointer = pointerTo(outer, own);
  // Each of a tenant's groups names the tenant, which at most lists them.
  const isNamedBack = inner.carriers.some(({ from, field }) => from === other && !field.repeats);
  if (isNamedBack && !pointer) return false;
  // Users belong to tenants, and not to what tenants have.
  if (outer.hasUsers && !inner.hasUsers && outer.reached.has(own)) return true;
  if (!pointer) return false;
  const likeness = Math.max(tenantLikeness(pointer.field.path), tenantLikeness(other?.name ?? ''));
  const others = collectionsOf(outer.carriers).size - 1;
  if (likeness === 2 || (likeness === 1 && (others > 0 || !pointer.field.isUnique))) return true;
  if (inner.hasUsers && !outer.hasUsers) return false;
  return others > 0 && others >= collectionsOf(inner.carriers).size / 2;
}
