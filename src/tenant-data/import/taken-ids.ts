// Asks the target which ids are taken, and deals with those that classification cannot replace.
import { itemsOf, textOf } from '../../bson/edit.js';
import { equalityKey, idOf, showValue } from '../../bson/identity.js';
import { isContainer, type RawValue } from '../../bson/walker.js';
import { Refusal } from '../../errors.js';
import { parentIdOf, type Holding } from '../holdings.js';
import { recognise } from '../ids/id-forms.js';
import { localKey, type IdMap } from '../ids/id-map.js';
import type { SpillMap } from '../ids/spill-map.js';
import { find, findAmong, firstOf } from '../mongo/cursor.js';
import { toDriverValue } from '../mongo/driver-values.js';
import { mayHaveReturned } from '../ownership/membership.js';
import { unlistedReferences } from './rewriter.js';
import type { ImportContext, Route } from './routes.js';

export const IDS_IN_QUERY = 10_000;
const MOST_PROPOSALS = 20;

/** Whether any of the route's ids can be taken. A time series has no unique ids. */
export function isContested(context: ImportContext, route: Route): boolean {
  return route.to.type === 'collection' && (route.exists || childrenOf(context, route).length > 0);
}

/** Notes the restored documents that another tenant's restore has brought back: they are joined. */
export async function noteReturned(
  context: ImportContext,
  route: Route,
  documents: readonly Buffer[],
  ids: IdMap,
): Promise<Buffer[]> {
  const candidates = documents.filter((document) =>
    mayHaveReturned(route.to.claim.scope, document),
  );
  for (const id of await heldAmong(context, route, candidates.map(idOf)))
    ids.entries.set(localKey(route.name, id));
  return documents.filter((document) => !ids.entries.has(localKey(route.name, idOf(document))));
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

/** An id is also taken if children point to it, since its arrival would make them the tenant's. */
export async function takenAmong(
  context: ImportContext,
  route: Route,
  candidates: readonly RawValue[],
): Promise<RawValue[]> {
  const held = await heldAmong(context, route, candidates);
  const children = childrenOf(context, route);
  if (children.length === 0) return held;

  const keys = new Set(held.map(equalityKey));
  const free = candidates.filter((id) => !keys.has(equalityKey(id)));
  for (const child of children) {
    for await (const batch of findAmong(
      context.target.db,
      child.name,
      child.claim.parent!.field,
      free,
    )) {
      for (const parentId of batch.flatMap((one) => parentIdOf(child, one) ?? []))
        keys.add(equalityKey(parentId));
    }
  }
  return candidates.filter((id) => keys.has(equalityKey(id)));
}

function childrenOf({ holdings }: ImportContext, { to }: Route): Holding[] {
  return holdings.collections.filter(({ claim }) => claim.parent?.collection === to.name);
}

async function heldAmong(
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
