// A user map that changes nothing would let real addresses through while it seems to hide them.
import { someIn } from '../../bson/batches.js';
import type { Warning } from '../../report.js';
import { Refusal } from '../../runtime/errors.js';
import { replaceUnderFields } from '../transform/references.js';
import { paced } from '../work/work.js';
import type { ImportContext } from './context.js';
import { foldAddress, type UserDecision } from './users.js';

export async function checkUserMap(
  context: ImportContext,
  users: readonly UserDecision[],
): Promise<Warning[]> {
  const { users: mapped = {}, default: fallback } = context.request.userRemap ?? {};
  const named = new Set(Object.keys(mapped).map(foldAddress));
  if (named.size === 0 && !fallback) return [];
  const addresses = users.map(({ email }) => foldAddress(email)).filter(Boolean);
  if (addresses.some((address) => fallback || named.has(address))) return [];
  if (named.size > 0 && (await isAnyReferredTo(context, named))) return [];

  const { users: settings, version } = context.source.ownership.profile;
  const where = settings ? `"${settings.email}" in "${settings.collection}"` : 'users';
  const message = `The user map matches no address of the tenant's ${where}, so nobody would be renamed. Check the map, and "users" in the tenancy profile.`;
  if (version === 2) throw new Refusal('user_map_unmatched', message);
  return [{ code: 'user_map_unmatched', message }];
}

async function isAnyReferredTo(
  { source, pairs, work }: ImportContext,
  addresses: ReadonlySet<string>,
): Promise<boolean> {
  const { fields, subtrees } = source.ownership.profile.userReferences;
  const paths = [...fields, ...subtrees];
  const isReferredToIn = (document: Buffer): boolean =>
    replaceUnderFields(document, paths, (text) =>
      addresses.has(foldAddress(text)) ? '' : undefined,
    ) !== document;
  for (const { from } of paths.length > 0 ? pairs : []) {
    if (await someIn(paced(from.read(), work), isReferredToIn)) return true;
  }
  return false;
}
