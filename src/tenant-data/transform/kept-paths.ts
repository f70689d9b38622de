import type { ImportContext, ImportPair } from '../plan/context.js';
import { collectionProfile } from '../profile/profile.js';

/** Where no id is replaced: what the profile keeps, and what the request spells out. */
export function keptPathsOf(
  { source, request }: ImportContext,
  { name, from }: ImportPair,
): Set<string> {
  const { profile } = source.ownership;
  const { role } = from.claim;
  const given = Object.keys(request.set ?? {})
    .filter((place) => place.startsWith(`${name}.`))
    .map((place) => place.slice(name.length + 1));
  const tenantName = role === 'tenantRecord' && request.mode === 'import' && profile.tenants?.name;
  const email = role === 'users' && profile.users?.email;
  return new Set(
    [...collectionProfile(profile, name).keepIds, ...given, tenantName || [], email || []].flat(),
  );
}
