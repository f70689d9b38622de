// Which ids are replaced. It runs before the first write, while the new tenant owns nothing, so
// whatever holds an id in the target is somebody else's.
import { collect } from '../../bson/batches.js';
import { textOf } from '../../bson/edit.js';
import {
  byIdKey,
  decodeId,
  equalityKey,
  idKeyOf,
  idOf,
  showValue,
  valuesAt,
} from '../../bson/identity.js';
import type { RawValue } from '../../bson/walker.js';
import { couldBeGenerated, isLongKey } from '../ids/generated.js';
import { recognise } from '../ids/id-forms.js';
import type { IdMap } from '../ids/id-map.js';
import { IdReplacer } from '../ids/replacer.js';
import { withRetries } from '../mongo/retries.js';
import { collectionProfile } from '../profile/profile.js';
import { unlistedReferences } from '../transform/pointers.js';
import { eachCollection } from '../work/each-collection.js';
import { Meter } from '../work/meter.js';
import { paced } from '../work/work.js';
import type { ImportContext, ImportPair } from './context.js';
import type { IdPlaces } from './id-places.js';
import { heldAt, IDS_IN_QUERY, isContested, takenAmong } from './taken-ids.js';
import { becomesAnother, type UserDecision } from './users.js';

/** An import whose users are decided, and whose ids are being decided. */
export interface Planning extends ImportContext {
  ids: IdMap;
  users: readonly UserDecision[];
  places: IdPlaces;
  /** As `makePlan` takes it. */
  quick: boolean;
}

/** Decides the ids that do not depend on what is free: the tenant's own key, and its users'. */
export function pinIds(context: Planning): void {
  const { ids, users, places } = context;
  pinKey(context);
  const { profile } = context.source.ownership;
  const pair = { name: profile.users?.collection ?? '' };
  for (const user of context.request.mode === 'import' ? users : []) {
    if (becomesAnother(user)) continue;
    const id = decodeId(user.id);
    const generated = profile.version === 2 ? places.generated(pair, '_id', id) : undefined;
    if (generated) ids.replaceGenerated(generated);
    else ids.replace(id);
  }

  const replacer = new IdReplacer(ids, profile.version === 2);
  for (const { id, existing, mergedInto } of users.filter(becomesAnother)) {
    const from = decodeId(id);
    const to = existing ? decodeId(existing) : replacer.followed(decodeId(mergedInto!));
    if (ids.pin(from, to)) continue;
    const [generated, text] = [places.generated(pair, '_id', from), textOf(to)];
    if (generated && text) ids.pinText(generated, text);
    else if (equalityKey(from) !== equalityKey(to) && !Object.hasOwn(profile.references, pair.name))
      throw unlistedReferences(
        pair.name,
        'A user becomes another whose id is not an ObjectId or UUID like its own.',
        `The user's _id is ${showValue(from)}.`,
      );
  }
}

/** A code that looks like an id must come through the replacing of ids as the new code. */
function pinKey({ source, tenantData, request, ids }: Planning): void {
  const [oldKey, newKey] = [source.ownership.key.value, tenantData.ownership.key.value];
  ids.pin(newKey, newKey);
  if (ids.pin(oldKey, newKey) || !isLongKey(source.code)) return;
  if (isLongKey(request.code) || request.code.includes(source.code))
    ids.pinText(request.code, request.code);
  ids.pinText(source.code, request.code);
}

/** Returns the pairs with ids that can only be judged once they are rewritten. */
export async function classifyAll(
  context: Planning,
  pairs: ImportPair[],
): Promise<Set<ImportPair>> {
  const { source, target, work, ids, places } = context;
  const isSameDatabase =
    source.origin !== undefined &&
    source.origin === (await withRetries(work, () => target.origin()));
  const contested = pairs.filter(
    (pair) => isContested(context, pair) || pair.to.claim.role === 'tenantRecord',
  );
  const meter = new Meter(work, 'plan', contested);
  const unsettled = new Set<ImportPair>();
  await eachCollection(contested, work, async (pair) => {
    if (await classifyIds(context, pair, isSameDatabase, meter)) unsettled.add(pair);
  });
  const withFields = pairs.filter(({ name }) => places.fields.has(name));
  await eachCollection(withFields, work, (pair) => classifyFields(context, pair, isSameDatabase));
  await withRetries(work, () => pinUsersFields(context));
  if (ids.entries.hasSpilled) work.log('info', 'The replaced ids have spilled to LMDB on disk.');
  return unsettled;
}

/**
 * Replaces the pair's ObjectIds, UUIDs and generated ids that are taken. Returns whether it met
 * any id that can only be judged once the documents are rewritten.
 */
async function classifyIds(
  context: Planning,
  pair: ImportPair,
  isSameDatabase: boolean,
  meter: Meter,
): Promise<boolean> {
  const { ids, places } = context;
  const { scope } = pair.from.claim;
  const isImport = context.request.mode === 'import';
  const mayBeTaken = isContested(context, pair);
  const replace = (id: RawValue): boolean => {
    if (ids.replace(id)) return true;
    const generated = places.generated(pair, '_id', id);
    if (generated) ids.replaceGenerated(generated);
    return false;
  };
  let hasUnsettledIds = false;
  let undecided: RawValue[] = [];
  const decide = async (): Promise<void> => {
    for (const id of await takenAmong(context, pair, undecided)) replace(id);
    undecided = [];
  };

  const batches = pair.from.read({ keysOnly: true, idsOnly: !scope.recordField });
  for await (const batch of meter.pass(pair.name, batches)) {
    for (const document of batch) {
      const id = idOf(document);
      // Within one database the source's own documents hold every id, so there is no need to ask.
      const isTaken = (mayBeTaken && isSameDatabase) || (isImport && !!scope.recordCode(document));
      const isSettled = isTaken ? replace(id) : ids.canReplace(id);
      hasUnsettledIds ||= !isSettled;
      if (!isTaken && mayBeTaken && (isSettled || places.generated(pair, '_id', id)))
        undecided.push({ type: id.type, bytes: Buffer.from(id.bytes) });
    }
    if (undecided.length >= IDS_IN_QUERY) await decide();
  }
  await decide();
  return hasUnsettledIds;
}

/** The same for the ids in other fields. One that is to be `fresh` is drawn, even if it is free. */
async function classifyFields(
  context: Planning,
  pair: ImportPair,
  isSameDatabase: boolean,
): Promise<void> {
  const { source, request, work, ids, users, places } = context;
  const { fresh } = collectionProfile(source.ownership.profile, pair.name);
  const fields = places.fields.get(pair.name) ?? [];
  // A user who becomes another gets that user's ids.
  const changed = pair.from.claim.role === 'users' ? users.filter(becomesAnother) : [];
  const passedOver = new Set(changed.map(({ id }) => equalityKey(decodeId(id))));
  const replace = (path: string, id: RawValue): void => {
    const generated = places.generated(pair, path, id);
    if (generated) ids.replaceGenerated(generated);
    else if (recognise(id)) ids.replace(id);
  };
  const draw = (id: RawValue): void => {
    const text = textOf(id) ?? '';
    if (recognise(id)) ids.draw(id);
    else if (couldBeGenerated(text)) ids.drawGenerated(text);
  };

  for await (const batch of paced(pair.from.read({ keysOnly: true, fields }), work)) {
    const documents = batch.filter((document) => !passedOver.has(idKeyOf(document)));
    for (const path of fields) {
      const values = documents.flatMap((document) => valuesAt(document, path));
      if (request.mode === 'import' && Object.hasOwn(fresh, path)) {
        values.forEach(draw);
        continue;
      }
      for (const id of isSameDatabase ? values : await heldAt(context, pair, path, values))
        replace(path, id);
    }
  }
}

/** Makes the other ids of reused and merged users, such as a public `id`, those of whom they become. */
async function pinUsersFields({ pairs, tenantData, ids, users, places }: Planning): Promise<void> {
  const pair = pairs.find(({ from }) => from.claim.role === 'users');
  const fields = pair && places.fields.get(pair.name);
  const changed = users.filter(becomesAnother);
  if (!fields || changed.length === 0) return;

  const reused = changed.flatMap(({ existing }) => (existing ? decodeId(existing) : []));
  const ofTarget = tenantData
    .judgeFor()
    .documentsWith({ collection: pair.to.name, path: '_id' }, reused);
  const inSource = byIdKey(await collect(pair.from.read({ keysOnly: true, fields })));
  const inTarget = byIdKey(await collect(ofTarget));
  const replacer = new IdReplacer(ids, true);
  for (const { id, existing, mergedInto } of changed) {
    const own = inSource.get(equalityKey(decodeId(id)));
    const theirs = (existing ? inTarget : inSource).get(
      equalityKey(decodeId(existing ?? mergedInto!)),
    );
    for (const path of fields) {
      const [from, other] = [own, theirs].map((user) => user && valuesAt(user, path)[0]);
      const to = other && !existing ? replacer.followed(other) : other;
      if (!from || !to || ids.pin(from, to)) continue;
      const [generated, text] = [places.generated(pair, path, from), textOf(to)];
      if (generated && text) ids.pinText(generated, text);
    }
  }
}
