// What is wrong with a version 2 profile whatever the database holds.
import { overlappingPath } from './entries.js';
import { collectionProfile, parentsOf, rulesOf, type Profile, type Rules } from './profile.js';

const MOST_STEPS = 200;
const MOST_WAYS = 100_000;

/** How far a collection's links lead, and by how many ways. */
interface Reach {
  steps: number;
  ways: number;
}

/** Each names the entry and the remedy. */
export function contradictionsIn(profile: Profile): string[] {
  const named = [...profile.collections].flatMap(([name, { owner }]) =>
    owner ? problemsOf(profile, `collections.${name}.owner`, owner) : [],
  );
  return [
    ...problemsOf(profile, 'owner', profile.owner),
    ...named,
    ...misplacedRules(profile),
    ...tangleIn(profile),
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

/** Finds a circle of links, or more of them than a job could follow. */
function tangleIn(profile: Profile): string[] {
  const measured = new Map<string, Reach>();
  let problem: string | undefined;
  const follow = (name: string, trail: readonly string[]): Reach => {
    if (trail.includes(name))
      problem ??= circleProblem([...trail.slice(trail.indexOf(name)), name]);
    if (trail.length > MOST_STEPS) problem ??= tooFarProblem(trail[0]!);
    if (problem || measured.has(name)) return measured.get(name) ?? { steps: 0, ways: 0 };
    const parents = parentsOf(rulesOf(profile, name)).map((one) => follow(one, [...trail, name]));
    const reach = {
      steps: Math.max(0, ...parents.map(({ steps }) => steps + 1)),
      ways: parents.reduce((sum, { ways }) => sum + ways, 1),
    };
    if (reach.steps > MOST_STEPS || reach.ways > MOST_WAYS) problem ??= tooFarProblem(name);
    measured.set(name, reach);
    return reach;
  };
  for (const name of [...profile.collections.keys(), ...parentsOf(profile.owner)]) follow(name, []);
  return problem ? [problem] : [];
}

function circleProblem(circle: readonly string[]): string {
  return (
    `collections.${circle[0]}.owner: the links go round in a circle (${circle.join(' → ')}). ` +
    'Take out the one that leads away from the tenant'
  );
}

function tooFarProblem(name: string): string {
  return (
    `collections.${name}.owner: its links take more than ${MOST_STEPS} steps, or ${MOST_WAYS} ` +
    'different ways, to reach a tenant. Keep only those that decide whose a document is'
  );
}
