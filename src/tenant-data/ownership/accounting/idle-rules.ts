// Rules of a profile that give no document an owner.
import { collectionsNamedIn, ownerEntryOf } from '../../profile/names.js';
import { collectionProfile, type Rules } from '../../profile/profile.js';
import { eachCollection } from '../../work/each-collection.js';
import type { Work } from '../../work/work.js';
import type { ClaimedCollection, TenantData } from '../tenant-data.js';
import { RuleTrial, type Outcome, type Tried } from './rule-trial.js';

/** Each sentence names an entry and a remedy. */
export interface IdleRules {
  /** Of collections that no rule matches, although a path has values. */
  astray: string[];
  /** Of collections with rules of their own, none of whose paths is in use. */
  unused: string[];
  /** Of rules that may just not be needed yet. */
  harmless: string[];
}

export async function findIdleRules(
  tenantData: TenantData,
  collections: readonly ClaimedCollection[],
  work: Work,
): Promise<IdleRules> {
  const { profile } = tenantData.ownership;
  const idle: IdleRules = { astray: [], unused: [], harmless: [] };
  if (profile.version === 1) return idle;
  const ruled = collections.filter(
    ({ type, claim }) => type !== 'view' && claim.kind === 'scoped' && claim.role !== 'chunks',
  );
  const trial = new RuleTrial(tenantData);
  const results = await eachCollection(ruled, work, (one) => trial.rulesOf(one));
  const ofTopLevel: Tried[] = [];
  for (const [index, { name, claim }] of ruled.entries()) {
    const tried = results[index]!;
    const { owner, unownedAreGlobal } = collectionProfile(profile, name);
    if (!owner && name !== profile.tenants?.collection) ofTopLevel.push(...tried);
    const has = (outcome: Outcome): boolean => tried.some((one) => one.outcome === outcome);
    const mayBeIdle = unownedAreGlobal || claim.excluded || claim.role === 'tenantRecord';
    const isHarmless = mayBeIdle || has('matches') || has('waiting');
    const kind = isHarmless ? 'harmless' : has('astray') ? 'astray' : 'unused';
    for (const { path, outcome, reason } of tried) {
      // No collection needs all of the top-level rules, and one that uses none is named as uncovered.
      if (outcome === 'matches' || (!owner && outcome !== 'astray')) continue;
      const remedy = isHarmless
        ? 'Correct it or take it out, unless such documents are yet to come'
        : `Correct it, or if these documents are nobody's, give collections.${name} "unowned": "global"`;
      idle[kind].push(
        `${ownerEntryOf(profile, name)}: the rule for "${path}" matches nothing in "${name}", since ${reason}. ${remedy}`,
      );
    }
  }
  idle.harmless.push(
    ...missingCollections(tenantData),
    ...unusedAnywhere(profile.owner, ofTopLevel),
  );
  return idle;
}

function missingCollections(tenantData: TenantData): string[] {
  const existing = tenantData.collections.map(({ name }) => name);
  const names = collectionsNamedIn(tenantData.ownership.profile, existing).map(({ name }) => name);
  const missing = [...new Set(names)].filter((name) => !tenantData.get(name));
  if (missing.length === 0) return [];
  const shown = missing.map((name) => `"${name}"`).join(', ');
  return [`The database has no ${shown}. Correct these names, unless they are yet to be made`];
}

function unusedAnywhere({ keys, links }: Rules, tried: readonly Tried[]): string[] {
  const isUsed = (path: string): boolean =>
    tried.some((one) => one.outcome !== 'unused' && one.path === path);
  return [...keys, ...links]
    .filter(({ path }) => tried.length > 0 && !isUsed(path))
    .map(({ path }) => `owner: no document has "${path}". Correct the path, or take it out`);
}
