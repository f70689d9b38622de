// Which ids are replaced. It runs before the first write, while the new tenant owns nothing, so
// whatever holds an id in the target is somebody else's.
import { itemsOf, textOf } from '../../bson/edit.js';
import { equalityKey, idOf, showValue } from '../../bson/identity.js';
import { isContainer, type RawValue } from '../../bson/walker.js';
import { Refusal } from '../../errors.js';
import { recognise } from '../ids/id-forms.js';
import { localKey, type IdMap } from '../ids/id-map.js';
import type { SpillMap } from '../ids/spill-map.js';
import type { Meter } from '../meter.js';
import { find, findAmong, firstOf } from '../mongo/cursor.js';
import { toDriverValue } from '../mongo/driver-values.js';
import { keyOf } from '../ownership/codes.js';
import { unlistedReferences } from './rewriter.js';
import type { ImportContext, Route } from './routes.js';
import { idIn, type UserDecision } from './users.js';

const IDS_IN_QUERY = 10_000;
const MOST_PROPOSALS = 20;

/** Decides the ids that do not depend on what is free: the tenant's own key, and its users'. */
export function pinIds(context: ImportContext, ids: IdMap, users: readonly UserDecision[]): void {
  const { source, request, target } = context;
  const { profile } = target;
  if (profile.keyType === 'objectId')
    ids.pin(keyOf(source.code, profile), keyOf(request.code, profile));
  if (request.mode === 'import') {
    const inserted = users.filter((user) => !user.existing && !user.mergedInto);
    ids.replace(inserted.flatMap((user) => recognise(idIn(user.id)) ?? []));
  }
  for (const { id, existing, mergedInto } of users) {
    if (!existing && !mergedInto) continue;
    const from = idIn(id);
    const to = existing ? idIn(existing) : ids.followed(idIn(mergedInto!));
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
  let needsSecondLook = false;
  let undecided: RawValue[] = [];
  const decide = async (): Promise<void> => {
    // Within one database the source's own documents hold every id, so there is no need to ask.
    const taken = isSameDatabase ? undecided : await takenAmong(context, route, undecided);
    ids.replace(taken.map((id) => recognise(id)!));
    undecided = [];
  };

  let seen = 0;
  for await (const batch of route.from.read({ keysOnly: true })) {
    for (const document of batch) {
      const id = idOf(document);
      const known = recognise(id);
      if (!known || ids.entries.has(known.key)) needsSecondLook = true;
      else if (context.request.mode === 'import' && scope.recordCode(document))
        ids.replace([known]);
      else if (route.exists) undecided.push({ type: id.type, bytes: Buffer.from(id.bytes) });
    }
    if (undecided.length >= IDS_IN_QUERY) await decide();
    await meter.reached(route.name, (seen += batch.length));
  }
  await decide();
  meter.finished(route.name, seen);
  return needsSecondLook;
}

/** Replaces or refuses the ids of rewritten documents that are taken even so. */
export async function settleTakenIds(
  context: ImportContext,
  route: Route,
  candidates: readonly RawValue[],
  ids: IdMap,
  proposed: SpillMap,
): Promise<void> {
  let taken = await takenAmong(context, route, candidates);
  if (taken.length === 0) return;
  const details = `The _id is ${showValue(taken[0])}.`;
  if (context.request.mode === 'restore' || taken.some((id) => recognise(id))) {
    const message =
      'Another document in the target holds an id that cannot be changed here. Remove or change one of the two.';
    throw new Refusal('id_collision', message, { details });
  }
  if (!Object.hasOwn(context.target.profile.references, route.name)) {
    const problem =
      'The target already has a document with one of these ids, which is not an ObjectId or UUID.';
    throw unlistedReferences(route.name, problem, details);
  }

  for (let attempt = 0; taken.length > 0; attempt++) {
    if (attempt === MOST_PROPOSALS)
      throw new Refusal('id_collision', 'No free id was found.', { details });
    const proposals = taken.map((id) => ids.proposeLocal(route.name, id, attempt));
    const inTarget = new Set((await takenAmong(context, route, proposals)).map(equalityKey));
    taken = taken.filter((_, index) => {
      const proposal = proposals[index]!;
      const key = localKey(route.name, proposal);
      if (inTarget.has(equalityKey(proposal)) || proposed.has(key)) return true;
      proposed.set(key);
      return false;
    });
  }
}

/** Whether the value has an id in it that classification may yet replace. */
export function holdsRecognisableId(value: RawValue): boolean {
  return isContainer(value.type)
    ? itemsOf(value.bytes).some(holdsRecognisableId)
    : !!recognise(value);
}

async function takenAmong(
  { target, work }: ImportContext,
  { to }: Route,
  candidates: readonly RawValue[],
): Promise<RawValue[]> {
  const query = { projection: { _id: 1 }, batchSize: IDS_IN_QUERY };
  const found = new Set<string>();
  for await (const batch of findAmong(target.db, to.name, '_id', candidates, query, work.signal)) {
    for (const document of batch) found.add(equalityKey(idOf(document)));
  }
  if (found.size === 0) return [];
  const taken = candidates.filter((id) => found.has(equalityKey(id)));
  if (taken.length >= found.size) return taken;

  // Under a collation "abc" holds "ABC", and only the server can say which id is which.
  for (const id of candidates) {
    if (found.has(equalityKey(id)) || (textOf(id) === undefined && !isContainer(id.type))) continue;
    const filter = { _id: { $eq: toDriverValue(id) } };
    if (await firstOf(find(target.db, to.name, { ...query, filter }, work.signal))) taken.push(id);
  }
  return taken;
}
