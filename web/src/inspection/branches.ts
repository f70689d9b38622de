// Arranges collections as a tree that grows from the tenant. Each stands in it once, by the first
// of its routes that is nearest to the tenant.
import type { InspectedCollection } from '../../../src/client/inspection.js';

export type Route = InspectedCollection['routes'][number];

/** Collections that lead to the same place in the same way. */
export interface Branch {
  /** Absent for collections that are named after their tenant. */
  route?: Route;
  collections: InspectedCollection[];
  /** What leads on to it. A collection that has any is alone on its branch. */
  branches: Branch[];
}

export interface Tree {
  records?: InspectedCollection;
  branches: Branch[];
  /** Those that are nowhere in the tree. */
  apart: InspectedCollection[];
}

export function treeOf(all: InspectedCollection[]): Tree {
  const records = all.find(({ standing }) => standing === 'tenants');
  const waiting = new Set(all.filter(({ standing }) => standing === 'owned'));
  const placed = new Map<InspectedCollection, Route>();
  // The tenant itself has no name.
  let reached = new Set([undefined, records?.name]);
  while (reached.size > 0) {
    const next = new Set<string | undefined>();
    for (const collection of waiting) {
      const route = collection.routes.find(({ parent }) => reached.has(parent));
      if (!route) continue;
      placed.set(collection, route);
      waiting.delete(collection);
      next.add(collection.name);
    }
    reached = next;
  }

  const byParent = Map.groupBy(placed, ([, { parent }]) =>
    parent === records?.name ? undefined : parent,
  );
  const branchesOf = (parent?: string): Branch[] => {
    const alike = Map.groupBy(byParent.get(parent) ?? [], ([{ name }, { kind, path }]) =>
      JSON.stringify([kind, path, byParent.has(name) && name]),
    );
    return [...alike.values()]
      .map((members) => ({
        route: members[0]![1],
        collections: members.map(([collection]) => collection),
        branches: branchesOf(members[0]![0].name),
      }))
      .sort((a, b) => Number(b.branches.length > 0) - Number(a.branches.length > 0));
  };

  const named = all.filter(({ standing }) => standing === 'named');
  return {
    records,
    branches: [
      ...branchesOf(),
      ...(named.length > 0 ? [{ collections: named, branches: [] }] : []),
    ],
    apart: all.filter((one) => one !== records && !placed.has(one) && one.standing !== 'named'),
  };
}
