// Asks the target which ids are taken, and deals with those that classification cannot replace.
import { collect, firstOf, mapBatches } from '../../bson/batches.js';
import { itemsOf, textOf } from '../../bson/edit.js';
import { equalityKey, idKeyOf, idOf, showValue, valuesAt } from '../../bson/identity.js';
import { isContainer, type RawValue } from '../../bson/walker.js';
import { Refusal } from '../../runtime/errors.js';
import { storedAmong } from '../erase/staying.js';
import { namesOf } from '../ids/forms.js';
import { looksGenerated } from '../ids/generated.js';
import { recognise } from '../ids/id-forms.js';
import { localKey, type IdMap } from '../ids/id-map.js';
import type { SpillMap } from '../ids/spill-map.js';
import { find, findAmong } from '../mongo/cursor.js';
import { toDriverValue } from '../mongo/driver-values.js';
import { projectionOf } from '../ownership/database-judge.js';
import { idsAt, idsOfChild, relationsOf, type IdPath } from '../ownership/links.js';
import { isSameOne, mayHaveReturned } from '../ownership/membership.js';
import type { ClaimedCollection } from '../ownership/tenant-data.js';
import { documentsOf } from '../ownership/verdict.js';
import { unlistedReferences } from '../transform/pointers.js';
import type { ImportContext, ImportPair } from './context.js';
import { mayMeetLeftovers } from './note-existing.js';

export const IDS_IN_QUERY = 10_000;
const MOST_PROPOSALS = 20;

/** Whether any of the pair's ids can be taken. A time series has no unique ids. */
export function isContested(context: ImportContext, pair: ImportPair): boolean {
  return pair.to.type === 'collection' && (pair.exists || pointersTo(context, pair).length > 0);
}

/** Notes the restored documents that another tenant's restore has brought back: they are joined. */
export async function noteReturned(
  context: ImportContext,
  pair: ImportPair,
  documents: readonly Buffer[],
  ids: IdMap,
): Promise<Buffer[]> {
  const { target, work } = context;
  const { claim } = pair.to;
  const candidates = documents.filter((document) => mayHaveReturned(claim, document));
  for (const [saved, stored] of await storedAmong(target.db, pair.to, candidates, work)) {
    if (isSameOne(claim, saved, stored, target.profile))
      ids.entries.set(localKey(pair.name, idOf(saved)));
  }
  return documents.filter((document) => !ids.entries.has(localKey(pair.name, idOf(document))));
}

/** Replaces or refuses the ids of rewritten documents that are taken even so. */
export async function settleTakenIds(
  context: ImportContext,
  pair: ImportPair,
  candidates: readonly RawValue[],
  ids: IdMap,
  proposed: SpillMap,
): Promise<void> {
  let taken = await takenAmong(context, pair, candidates);
  if (taken.length === 0) return;
  const details = `The _id is ${showValue(taken[0])}.`;
  if (context.request.mode === 'restore' || taken.some((id) => recognise(id))) {
    const message =
      'Another document in the target holds an id that cannot be changed here. Remove or change one of the two.';
    throw new Refusal('id_collision', message, { details });
  }
  if (!Object.hasOwn(context.target.profile.references, pair.name)) {
    const problem =
      'The target already has a document with one of these ids, which is not an ObjectId or UUID.';
    throw unlistedReferences(pair.name, problem, details);
  }

  for (let attempt = 0; taken.length > 0; attempt++) {
    if (attempt === MOST_PROPOSALS)
      throw new Refusal('id_collision', 'No free id was found.', { details });
    const proposals = taken.map((id) => ids.proposeLocal(pair.name, id, attempt));
    const inTarget = new Set((await takenAmong(context, pair, proposals)).map(equalityKey));
    taken = taken.filter((_, index) => {
      const proposal = proposals[index]!;
      const key = localKey(pair.name, proposal);
      if (inTarget.has(equalityKey(proposal)) || proposed.has(key)) return true;
      proposed.set(key);
      return false;
    });
  }
}

/** Whether the value has an id in it that classification may yet replace. */
export function holdsRecognisableId(value: RawValue): boolean {
  if (isContainer(value.type)) return itemsOf(value.bytes).some(holdsRecognisableId);
  const runs = textOf(value)?.match(/[\w-]{10,}/g) ?? [];
  return !!recognise(value) || runs.some((run) => /.[A-Z]|\d/.test(run) || looksGenerated(run));
}

/** Those of the values that a document of the target has at this path. */
export async function heldAt(
  { tenantData }: ImportContext,
  { to }: ImportPair,
  path: string,
  values: readonly RawValue[],
): Promise<RawValue[]> {
  const query = { projection: projectionOf([path]) };
  const holders = tenantData.judgeFor().documentsWith({ collection: to.name, path }, values, query);
  const namesIn = (batch: Buffer[]): string[] =>
    batch.flatMap((one) => valuesAt(one, path)).flatMap(namesOf);
  const held = new Set(await collect(mapBatches(holders, namesIn)));
  return values.filter((value) => namesOf(value).some((name) => held.has(name)));
}

/** An id is also taken if others point to it or list it, since its arrival would tie them to it. */
export async function takenAmong(
  context: ImportContext,
  pair: ImportPair,
  candidates: readonly RawValue[],
): Promise<RawValue[]> {
  const held = await heldAmong(context, pair, candidates);
  const pointers = pointersTo(context, pair);
  if (pointers.length === 0) return held;

  const keys = new Set(held.map(equalityKey));
  const free = candidates.filter((id) => !keys.has(equalityKey(id)));
  const freeKeys = new Set(free.map(equalityKey));
  const pointedTo = new Set<string>();
  const judge = context.tenantData.judgeFor();
  for (const { holder, place, idsIn } of pointers) {
    const projection = projectionOf(holder.claim.ownershipFields);
    for await (const batch of judge.documentsWith(place, free, { projection })) {
      for (const document of await standingInTheWay(context, holder, batch)) {
        const ids = idsIn(document);
        if (mayMeetLeftovers(context) && !ids.some((id) => freeKeys.has(equalityKey(id))))
          context.existing!.note('leftover', holder, document);
        else for (const name of ids.flatMap(namesOf)) pointedTo.add(name);
      }
    }
  }
  const isPointedTo = (id: RawValue): boolean =>
    pointedTo.size > 0 && namesOf(id).some((name) => pointedTo.has(name));
  return candidates.filter((id) => keys.has(equalityKey(id)) || isPointedTo(id));
}

interface Pointer {
  holder: ClaimedCollection;
  place: IdPath;
  idsIn: (document: Buffer) => RawValue[];
}

/** Where the target's documents can hold the `_id` of one of the pair's, by a rule. */
function pointersTo({ tenantData, request }: ImportContext, { to }: ImportPair): Pointer[] {
  const links = tenantData.childrenOf(to.name).flatMap((holder) =>
    relationsOf(holder)
      .filter(({ link, parent }) => link?.key === '_id' && parent.collection === to.name)
      .map((one): Pointer => ({
        holder,
        place: one.child,
        idsIn: (child) => idsOfChild(one, child),
      })),
  );
  const listings = relationsOf(to).flatMap(({ link, child, parent: place }): Pointer[] => {
    const holder = !link && child.path === '_id' && tenantData.get(place.collection);
    return holder ? [{ holder, place, idsIn: (listing) => idsAt(place, listing) }] : [];
  });
  return request.mode === 'restore' ? links : [...links, ...listings];
}

/** A neighbour's document that pointed to a deleted one may do so again after a restore. */
async function standingInTheWay(
  { tenantData, request }: ImportContext,
  holder: ClaimedCollection,
  documents: Buffer[],
): Promise<Buffer[]> {
  if (request.mode !== 'restore') return documents;
  const judged = await tenantData.judge(holder, documents);
  return documentsOf(judged.filter(({ standing }) => standing === 'unowned'));
}

async function heldAmong(
  { target, work }: ImportContext,
  { to }: ImportPair,
  candidates: readonly RawValue[],
): Promise<RawValue[]> {
  const query = { projection: { _id: 1 }, batchSize: IDS_IN_QUERY };
  const batches = findAmong(target.db, to.name, '_id', candidates, query, work.signal);
  const found = new Set((await collect(batches)).map(idKeyOf));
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
