// Which collections, indexes and documents of a database travel with a tenant.
import type { CollectionDefinition } from '../../archive/dump.js';
import { getField, setField } from '../../bson/edit.js';
import type { RawValue } from '../../bson/walker.js';
import type { Skipped, Warning } from '../../report.js';
import { Refusal } from '../../runtime/errors.js';
import { VERSION_COLLECTIONS } from '../mongo/database.js';
import { mentionsNeighbour, spellsNeighbour } from '../ownership/definitions.js';
import type { Travel } from '../ownership/judge.js';
import type { Claim, Ownership } from '../ownership/ownership.js';
import type { ClaimedCollection } from '../ownership/tenant-data.js';
import type { Selection } from './source.js';

/**
 * `transfer` is for clone, copy and import. `export` is for a download, which may hold nothing of
 * a neighbour. `safety` is all that a delete changes, exactly as it is. `move` takes sessions too.
 */
export type Purpose = 'transfer' | 'export' | 'safety' | 'move';

export interface Choice extends Selection {
  purpose: Purpose;
  /** Take the profile's excluded collections too. */
  withExcluded?: boolean;
}

export function chooseCollections<C extends ClaimedCollection>(
  all: readonly C[],
  ownership: Ownership,
  choice: Choice,
): { chosen: C[]; skipped: Skipped[]; warnings: Warning[] } {
  const byName = new Map(all.map((collection) => [collection.name, collection]));

  const whyNot = ({ name, type, options, claim }: ClaimedCollection): string | undefined => {
    if (claim.kind === 'internal') return 'a system collection';
    if (claim.kind === 'neighbour') return "another tenant's namespaced collection";
    if (claim.kind === 'global') return 'global by the tenancy profile';
    if (claim.excluded && !choice.withExcluded) return 'excluded by the tenancy profile';
    const isView = type === 'view';
    if (choice.purpose === 'safety') {
      if (isView && claim.kind === 'scoped') return 'a view that all tenants share';
    } else if (claim.role === 'sessions' && choice.purpose !== 'move') {
      return 'sessions are never carried';
    } else if (isView && hasNeighbourIn(getField(options, 'pipeline'), options, claim, ownership)) {
      return 'a view that names another tenant';
    }
    if (claim.kind === 'namespaced') return undefined;
    if (VERSION_COLLECTIONS.includes(name)) return "the database's own schema version";
    if (choice.exclude?.includes(name)) return 'excluded by the request';
    const parents = claim.parents.flatMap((parent) => byName.get(parent) ?? []);
    if (parents.length > 0)
      return parents.every(whyNot) ? `its parent "${parents[0]!.name}" is left out` : undefined;
    return choice.include?.length && !choice.include.includes(name)
      ? 'not included by the request'
      : undefined;
  };

  const chosen: C[] = [];
  const skipped: Skipped[] = [];
  for (const collection of all) {
    const reason = whyNot(collection);
    if (!reason) chosen.push(collection);
    else if (collection.claim.kind !== 'internal') skipped.push({ name: collection.name, reason });
  }
  if (choice.include?.length && !choice.include.some((name) => byName.has(name))) {
    throw new Refusal(
      'unknown_collection',
      `None of the collections to include exists: ${choice.include.join(', ')}. Check their names.`,
    );
  }
  const warnings = [...(choice.include ?? []), ...(choice.exclude ?? [])]
    .filter((name) => !byName.has(name))
    .map((name) => ({ code: 'unknown_collection', message: `There is no collection "${name}".` }));
  return { chosen, skipped, warnings };
}

/** How the documents of the chosen collections travel. A safety dump leaves nothing behind. */
export function travelOf(purpose: Purpose, skipped: readonly Skipped[]): Travel | undefined {
  if (purpose === 'safety') return undefined;
  return { purpose, leftOut: new Set(skipped.map(({ name }) => name)) };
}

/** The definition without the indexes and the validator that name another tenant. */
export function ownDefinition(
  collection: CollectionDefinition & ClaimedCollection,
  ownership: Ownership,
  purpose: Purpose,
  warnings: Warning[],
): Pick<CollectionDefinition, 'options' | 'indexes'> {
  if (purpose === 'safety') return { options: collection.options, indexes: collection.indexes };
  const namesNeighbour = (definition: Buffer): boolean =>
    mentionsNeighbour(ownership, collection.claim.scope, definition);
  const indexes = collection.indexes.filter((spec) => !namesNeighbour(spec));
  const { options, claim } = collection;
  if (!hasNeighbourIn(getField(options, 'validator'), options, claim, ownership))
    return { options: collection.options, indexes };
  const message = `The validator of "${collection.name}" names other tenants, and is left out.`;
  warnings.push({ code: 'validator_left_out', message });
  return { options: setField(collection.options, 'validator', null), indexes };
}

/** `part` is the free-form part of the options: a view's pipeline, or a validator. */
function hasNeighbourIn(
  part: RawValue | undefined,
  options: Buffer,
  { scope }: Claim,
  ownership: Ownership,
): boolean {
  return (
    mentionsNeighbour(ownership, scope, options) ||
    (!!part && spellsNeighbour(ownership, part.bytes))
  );
}
