// Who the source's users become. This is the one part of an import that is held in memory whole:
// a few hundred bytes for each user.
import { getPath, stringValue, textOf } from '../../bson/edit.js';
import { decodeId, encodeId, equalityKey, idOf } from '../../bson/identity.js';
import { Refusal } from '../../errors.js';
import type { UserReport } from '../../report.js';
import { findAmong } from '../mongo/cursor.js';
import { withRetries } from '../mongo/retries.js';
import { meets } from '../ownership/condition.js';
import type { TenantSource } from '../source/source.js';
import type { Work } from '../work.js';
import type { UserRemap } from './request.js';
import type { ImportContext } from './routes.js';

const IGNORING_CASE = { locale: 'en', strength: 2 };

/** It is stored as JSON, so BSON is held as base64. */
export interface UserDecision extends UserReport {
  /** `{_id}` of the source user. */
  id: string;
  active: boolean;
  /** Another source user with the same effective address stands for this one: its `{_id}`. */
  mergedInto?: string;
  /** The reused user's `_id` and scope fields before the import, which undo puts back. */
  existing?: string;
}

export function foldAddress(address: string): string {
  return address.trim().toLowerCase();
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
      throw new Refusal(
        'invalid_user_map',
        'The user map sends one address to two. Keep one line.',
        {
          details: `The address is ${from}.`,
        },
      );
    }
    if (foldAddress(from)) explicit.set(foldAddress(from), to.trim());
  }
  // A blank address never matches, not even the default.
  return (address) =>
    foldAddress(address)
      ? explicit.get(foldAddress(address)) || remap.default?.trim() || address
      : address;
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
  return withRetries(work, async () => {
    const users: UserDecision[] = [];
    for await (const batch of collection?.read() ?? []) {
      for (const user of batch) {
        const email = textOf(getPath(user, settings!.email)) ?? '';
        const mapped = mapAddress(email);
        const isRenamed = foldAddress(mapped) !== foldAddress(email);
        users.push({
          id: encodeId(idOf(user)),
          email,
          effectiveEmail: isRenamed ? mapped : email,
          action: isRenamed ? 'inserted_renamed' : 'inserted',
          active: meets(user, settings!.active),
        });
      }
    }
    return users;
  });
}

export async function planUsers(context: ImportContext): Promise<UserDecision[]> {
  const { source, request, work } = context;
  if (request.mode === 'restore') return [];
  const users = await readUsers(source, request.userRemap, work);

  const byAddress = new Map<string, UserDecision[]>();
  for (const user of users) {
    const address = foldAddress(user.effectiveEmail);
    const group = byAddress.get(address);
    if (group) group.push(user);
    else if (address) byAddress.set(address, [user]);
  }
  const { users: mapped = {}, default: fallback } = request.userRemap ?? {};
  const reuses = request.reuseExistingUsers || Object.keys(mapped).length > 0 || !!fallback;
  const existing = reuses
    ? await withRetries(work, () => findExisting(context, byAddress))
    : new Map<string, Buffer[]>();

  for (const [address, group] of byAddress) {
    const match = bestMatch(existing.get(address) ?? [], group);
    // Two accounts that merely share an address stay two, unless the request brings them together.
    if (match || group.some((user) => user.action === 'inserted_renamed')) merge(group, match);
  }
  return users;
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
  return candidates.find((one) => sourceIds.includes(equalityKey(idOf(one)))) ?? candidates[0];
}

async function findExisting(
  { routes, target, work }: ImportContext,
  byAddress: ReadonlyMap<string, readonly UserDecision[]>,
): Promise<Map<string, Buffer[]>> {
  const found = new Map<string, Buffer[]>();
  const route = routes.find(({ from }) => from.claim.role === 'users');
  if (!route?.exists) return found;
  const { email } = target.profile.users!;
  const addresses = [...byAddress.keys()].map(stringValue);
  const query = { collation: IGNORING_CASE, sort: { _id: 1 } };
  for await (const batch of findAmong(
    target.db,
    route.to.name,
    email,
    addresses,
    query,
    work.signal,
  )) {
    for (const user of batch) {
      const address = foldAddress(textOf(getPath(user, email)) ?? '');
      const scopeOnly = route.to.claim.scope.keysOnly(user);
      found.set(address, [...(found.get(address) ?? []), Buffer.from(scopeOnly)]);
    }
  }
  return found;
}
