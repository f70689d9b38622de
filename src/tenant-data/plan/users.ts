// Who the source's users become. This is the one part of an import that is held in memory whole:
// a few hundred bytes for each user.
import { getPath, stringValue } from '../../bson/edit.js';
import { decodeId, encodeId, equalityKey, idKeyOf, idOf } from '../../bson/identity.js';
import type { UserReport, Warning } from '../../report.js';
import { Refusal } from '../../runtime/errors.js';
import { groupBy } from '../../runtime/group-by.js';
import { findAmong } from '../mongo/cursor.js';
import { withRetries } from '../mongo/retries.js';
import { addressesOf, listOnPath } from '../ownership/membership.js';
import { meets } from '../profile/condition.js';
import type { TenantSource } from '../read/source.js';
import type { Work } from '../work/work.js';
import type { ImportContext } from './context.js';
import type { UserRemap } from './request.js';

const IGNORING_CASE = { locale: 'en', strength: 2 };

/** It is stored as JSON, so BSON is held as base64. */
export interface UserDecision extends UserReport {
  /** `{_id}` of the source user. */
  id: string;
  active: boolean;
  /** The user's further addresses, where they stand in a list. */
  aliases?: string[];
  /** Another source user with the same effective address stands for this one: its `{_id}`. */
  mergedInto?: string;
  /** The reused user's `_id` and scope fields before the import, which undo puts back. */
  existing?: string;
}

export function foldAddress(address: string): string {
  return address.trim().toLowerCase();
}

export function becomesAnother({ existing, mergedInto }: UserDecision): boolean {
  return !!(existing || mergedInto);
}

/** The `_id` and scope fields that each reused user had before the import. */
export function reusedAmong(users: readonly UserDecision[]): Buffer[] {
  return users.flatMap(({ existing }) => (existing ? Buffer.from(existing, 'base64') : []));
}

/** Each active user's effective address, once. */
export function activeAddressesOf(users: readonly UserDecision[]): string[] {
  const addresses = users.filter((user) => user.active).map((user) => user.effectiveEmail.trim());
  return [...new Map(addresses.map((address) => [foldAddress(address), address])).values()].filter(
    Boolean,
  );
}

/** The explicit mapping, else the default, else the address itself. */
export function addressMapper(remap: UserRemap = {}): (address: string) => string {
  const explicit = new Map<string, string>();
  for (const [from, to] of Object.entries(remap.users ?? {})) {
    const earlier = explicit.get(foldAddress(from));
    if (earlier !== undefined && foldAddress(earlier) !== foldAddress(to)) {
      const message = 'The user map sends one address to two. Keep one line.';
      throw new Refusal('invalid_user_map', message, { details: `The address is ${from}.` });
    }
    if (foldAddress(from)) explicit.set(foldAddress(from), to.trim());
  }
  // A blank address never matches, not even the default.
  return (address) =>
    foldAddress(address)
      ? explicit.get(foldAddress(address)) || remap.default?.trim() || address
      : address;
}

/** What each address that changes becomes, by its folded form. */
export function addressChanges(
  users: readonly UserDecision[],
  remap: UserRemap | undefined,
): Map<string, string> {
  const changes = new Map<string, string>();
  const mapAddress = addressMapper(remap);
  const named = Object.keys(remap?.users ?? {}).map((email) => ({ email, aliases: [] }));
  for (const { email, aliases = [] } of [...users, ...named]) {
    const to = mapAddress(email);
    if (foldAddress(to) === foldAddress(email)) continue;
    for (const from of [email, ...aliases]) changes.set(foldAddress(from), to);
  }
  return changes;
}

/** The source's users, each as if it were inserted. */
export function readUsers(
  source: TenantSource,
  remap: UserRemap | undefined,
  work: Work,
): Promise<UserDecision[]> {
  const settings = source.ownership.profile.users;
  const collection = source.collections.find(({ claim }) => claim.role === 'users');
  const mapAddress = addressMapper(remap);
  const named = new Set(Object.keys(remap?.users ?? {}).map(foldAddress));
  // A masked source has been through its user map already.
  const mappedTo = new Set(source.metadata.masking?.mappedTo.map(foldAddress));
  return withRetries(work, async () => {
    const users: UserDecision[] = [];
    for await (const batch of collection?.read() ?? []) {
      for (const user of batch) {
        const addresses = addressesOf(user, source.ownership.profile);
        const isNamed = (address: string): boolean => named.has(foldAddress(address));
        const email = addresses.find(isNamed) ?? addresses.find(foldAddress) ?? addresses[0] ?? '';
        const aliases = addresses.filter((one) => one !== email && foldAddress(one));
        const mapped = mapAddress(email);
        const isRenamed =
          foldAddress(mapped) !== foldAddress(email) || mappedTo.has(foldAddress(email));
        users.push({
          id: encodeId(idOf(user)),
          email,
          effectiveEmail: isRenamed ? mapped : email,
          action: isRenamed ? 'inserted_renamed' : 'inserted',
          active: meets(user, settings!.active),
          ...(aliases.length > 0 && { aliases }),
        });
      }
    }
    return users;
  });
}

export async function planUsers(
  context: ImportContext,
): Promise<{ users: UserDecision[]; warnings: Warning[] }> {
  const { source, request, work } = context;
  if (request.mode === 'restore') return { users: [], warnings: [] };
  const users = await readUsers(source, request.userRemap, work);

  const byAddress = groupBy(users, (user) => foldAddress(user.effectiveEmail));
  byAddress.delete('');
  const { users: mapped = {}, default: fallback } = request.userRemap ?? {};
  const hasMap =
    Object.keys(mapped).length > 0 || !!fallback || !!source.metadata.masking?.mappedTo.length;
  const reuses = request.reuseExistingUsers || hasMap;
  const looksUp = reuses || source.ownership.profile.version === 2;
  const existing = looksUp
    ? await withRetries(work, () => findExisting(context, byAddress, reuses))
    : new Map<string, Buffer[]>();
  if (!reuses) return { users, warnings: duplicateWarning(existing.size) };

  for (const [address, group] of byAddress) {
    const match = bestMatch(existing.get(address) ?? [], group);
    // Two accounts that merely share an address stay two, unless the request brings them together.
    if (match || group.some((user) => user.action === 'inserted_renamed')) merge(group, match);
  }
  return { users, warnings: singleKeyWarnings(context, users) };
}

/** A user who gains a row may still belong to the first tenant alone in the application's eyes. */
function singleKeyWarnings(
  { pairs, source }: ImportContext,
  users: readonly UserDecision[],
): Warning[] {
  const pair = pairs.find(({ from }) => from.claim.role === 'users');
  const reused = reusedAmong(users);
  const fields = source.ownership.profile.version === 2 ? pair?.to.claim.scope.fields : [];
  return (fields ?? []).flatMap(({ path, shape }) => {
    const count = reused.filter((user) => getPath(user, path) && !listOnPath(user, path)).length;
    const message = `${count} reused users keep their first tenant at "${path}", which holds only one. If the application goes by that field, give the clone users of its own instead, with a user map.`;
    return count > 0 && shape === 'scalar' ? [{ code: 'users_keep_key', message }] : [];
  });
}

function duplicateWarning(count: number): Warning[] {
  const message = `${count} users get a second account under an address that the target has already. If signing in goes by address alone, reuse them instead (reuseExistingUsers, or --reuse-existing-users).`;
  return count > 0 ? [{ code: 'duplicate_addresses', message }] : [];
}

/** The user whose own address it is survives, since that one's credentials are still right. */
function merge(group: readonly UserDecision[], existing: Buffer | undefined): void {
  const survivor =
    group.find((user) => user.action === 'inserted') ??
    group.find((user) => user.active) ??
    group[0]!;
  for (const user of group) {
    if (existing) user.existing = existing.toString('base64');
    if (user !== survivor) user.mergedInto = survivor.id;
    if (existing || user !== survivor) user.action = existing ? 'reused' : 'merged';
  }
}

/** Where several target users have the address, the very same user is meant before any other. */
function bestMatch(
  candidates: readonly Buffer[],
  group: readonly UserDecision[],
): Buffer | undefined {
  const sourceIds = group.map((user) => equalityKey(decodeId(user.id)));
  return candidates.find((one) => sourceIds.includes(idKeyOf(one))) ?? candidates[0];
}

async function findExisting(
  { pairs, target, work }: ImportContext,
  byAddress: ReadonlyMap<string, readonly UserDecision[]>,
  ignoresCase: boolean,
): Promise<Map<string, Buffer[]>> {
  const found = new Map<string, Buffer[]>();
  const pair = pairs.find(({ from }) => from.claim.role === 'users');
  if (!pair?.exists) return found;
  const { email } = target.profile.users!;
  // For a mere warning, only what an ordinary index on the address can find.
  const addresses = [...byAddress].map(([folded, [user]]) =>
    stringValue(ignoresCase ? folded : user!.email),
  );
  const query = ignoresCase ? { collation: IGNORING_CASE, sort: { _id: 1 } } : {};
  const batches = findAmong(target.db, pair.to.name, email, addresses, query, work.signal);
  for await (const batch of batches) {
    for (const user of batch) {
      const scopeOnly = Buffer.from(pair.to.claim.scope.keysOnly(user));
      for (const address of addressesOf(user, target.profile).map(foldAddress)) {
        if (byAddress.has(address)) found.set(address, [...(found.get(address) ?? []), scopeOnly]);
      }
    }
  }
  return found;
}
