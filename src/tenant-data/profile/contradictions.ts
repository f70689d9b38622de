// What is wrong with a version 2 profile whatever the database holds.
import { overlappingPath } from './entries.js';
import { collectionProfile, parentsOf, rulesOf, type Profile, type Rules } from './profile.js';

/** Each names the entry and the remedy. */
export function contradictionsIn(profile: Profile): string[] {
  const named = [...profile.collections].flatMap(([name, { owner }]) =>
    owner ? problemsOf(profile, `collections.${name}.owner`, owner) : [],
  );
  return [
    ...problemsOf(profile, 'owner', profile.owner),
    ...named,
    ...misplacedRules(profile),
    ...circleIn(profile),
  ];
}

function problemsOf(profile: Profile, entry: string, rules: Rules): string[] {
  const twice = overlappingPath(rules.keys.map(({ path }) => path));
  const global = parentsOf(rules).filter((name) => collectionProfile(profile, name).isGlobal);
  return [
    ...(twice
      ? [`${entry}: "${twice}" is there twice, or has another key inside it. Keep one`]
      : []),
    ...global.map(
      (name) =>
        `${entry}: "${name}" is global, so it gives no document an owner. Give it a rule, or take this one out`,
    ),
  ];
}

function misplacedRules(profile: Profile): string[] {
  const { owner, tenants, namespaces, collections } = profile;
  const problems: string[] = [];
  if (owner.listings.length > 0) {
    problems.push(
      'owner: "listedBy" cannot hold for every collection. Move it under "collections"',
    );
  }
  if (tenants) {
    const { collection } = tenants;
    if (
      collectionProfile(profile, collection).isGlobal ||
      parentsOf(rulesOf(profile, collection))[0]
    ) {
      problems.push(
        `collections.${collection}: a tenant's record belongs to that tenant, so it cannot be global or follow another document. Take that out`,
      );
    }
  }
  const allRules = [owner, ...[...collections.values()].flatMap((one) => one.owner ?? [])];
  if (!tenants && namespaces.length === 0 && allRules.every(({ keys }) => keys.length === 0)) {
    problems.push('owner: no rule names a tenant. Add the path of the key, such as ["tenantId"]');
  }
  return problems;
}

function circleIn(profile: Profile): string[] {
  const cleared = new Set<string>();
  const follow = (name: string, trail: readonly string[]): string[] | undefined => {
    if (trail.includes(name)) return [...trail.slice(trail.indexOf(name)), name];
    if (cleared.has(name)) return undefined;
    for (const parent of parentsOf(rulesOf(profile, name))) {
      const circle = follow(parent, [...trail, name]);
      if (circle) return circle;
    }
    cleared.add(name);
    return undefined;
  };
  for (const name of [...profile.collections.keys(), ...parentsOf(profile.owner)]) {
    const circle = follow(name, []);
    if (!circle) continue;
    return [
      `collections.${circle[0]}.owner: the links go round in a circle (${circle.join(' → ')}). ` +
        'Take out the one that leads away from the tenant',
    ];
  }
  return [];
}
