import type { ClaimedCollection } from '../ownership/tenant-data.js';
import type { Evidence } from './evidence.js';
import type { Route } from './inspection.js';

/** Top-level rules hold for every collection, so those whose path its sample lacks are left out. */
export function routesOf({ name, claim }: ClaimedCollection, { collections }: Evidence): Route[] {
  if (claim.kind !== 'scoped') return [];
  const routes: Route[] = [
    ...claim.scope.fields.map(({ path }): Route => ({ collection: name, kind: 'key', path })),
    ...claim.links.flatMap(({ path, to }) =>
      to.map((parent): Route => ({ collection: name, kind: 'link', path, parent })),
    ),
  ];
  const fields = collections.find((one) => one.name === name)?.fields;
  const used = routes.filter(({ path }) => fields?.has(path));
  const listings = claim.listings.map(({ path, listedBy }): Route => ({
    collection: name,
    kind: 'listing',
    path,
    parent: listedBy,
  }));
  // Chunks are not sampled for their fields, and have only their link.
  const likely = claim.role === 'chunks' ? routes.filter(({ kind }) => kind === 'link') : routes;
  return [...(used.length + listings.length > 0 ? used : likely), ...listings];
}
