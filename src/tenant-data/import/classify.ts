// Which ids are replaced. It runs before the first write, while the new tenant owns nothing, so
// whatever holds an id in the target is somebody else's.
import { decodeId, equalityKey, idOf, showValue } from '../../bson/identity.js';
import type { RawValue } from '../../bson/walker.js';
import type { IdMap } from '../ids/id-map.js';
import type { Meter } from '../meter.js';
import { unlistedReferences } from './rewriter.js';
import type { ImportContext, Route } from './routes.js';
import { IDS_IN_QUERY, isContested, takenAmong } from './taken-ids.js';
import type { UserDecision } from './users.js';

/** Decides the ids that do not depend on what is free: the tenant's own key, and its users'. */
export function pinIds(context: ImportContext, ids: IdMap, users: readonly UserDecision[]): void {
  const { source, request, target, holdings } = context;
  const { profile } = target;
  // A code that looks like an id must come through the replacing of ids as the new code.
  const [oldKey, newKey] = [source.ownership.key.value, holdings.ownership.key.value];
  ids.pin(newKey, newKey);
  ids.pin(oldKey, newKey);
  if (request.mode === 'import') {
    const inserted = users.filter((user) => !user.existing && !user.mergedInto);
    for (const user of inserted) ids.replace(decodeId(user.id));
  }
  for (const { id, existing, mergedInto } of users) {
    if (!existing && !mergedInto) continue;
    const from = decodeId(id);
    const to = existing ? decodeId(existing) : ids.followed(decodeId(mergedInto!));
    const { collection } = profile.users!;
    if (ids.pin(from, to) || equalityKey(from) === equalityKey(to)) continue;
    if (Object.hasOwn(profile.references, collection)) continue;
    throw unlistedReferences(
      collection,
      'A user becomes another whose id is not an ObjectId or UUID like its own.',
      `The user's _id is ${showValue(from)}.`,
    );
  }
}

/**
 * Replaces the route's ObjectIds and UUIDs that are taken. Returns whether it met any id that
 * can only be judged once the documents are rewritten.
 */
export async function classifyIds(
  context: ImportContext,
  route: Route,
  ids: IdMap,
  isSameDatabase: boolean,
  meter: Meter,
): Promise<boolean> {
  const { scope } = route.from.claim;
  const mayBeTaken = isContested(context, route);
  let needsSecondLook = false;
  let undecided: RawValue[] = [];
  const decide = async (): Promise<void> => {
    for (const id of await takenAmong(context, route, undecided)) ids.replace(id);
    undecided = [];
  };

  const batches = route.from.read({ keysOnly: true, idsOnly: !scope.recordField });
  for await (const batch of meter.pass(route.name, batches)) {
    for (const document of batch) {
      const id = idOf(document);
      // Within one database the source's own documents hold every id, so there is no need to ask.
      const isTaken =
        (mayBeTaken && isSameDatabase) ||
        (context.request.mode === 'import' && !!scope.recordCode(document));
      if (!(isTaken ? ids.replace(id) : ids.canReplace(id))) needsSecondLook = true;
      else if (!isTaken && mayBeTaken)
        undecided.push({ type: id.type, bytes: Buffer.from(id.bytes) });
    }
    if (undecided.length >= IDS_IN_QUERY) await decide();
  }
  await decide();
  return needsSecondLook;
}
