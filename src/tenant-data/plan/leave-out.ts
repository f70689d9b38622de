// The source's documents that are not written, since in the target they would belong to, or attach
// themselves to, somebody else. That depends on the target, so the plan decides it once.
import { decodeId, equalityKey, idKeyOf, idOf, valuesAt } from '../../bson/identity.js';
import type { Warning } from '../../report.js';
import { Refusal } from '../../runtime/errors.js';
import { namesOf } from '../ids/forms.js';
import { localKey, type IdMap } from '../ids/id-map.js';
import { DocumentCounts } from '../ownership/accounting/document-counts.js';
import { DumpJudge } from '../ownership/dump-judge.js';
import type { Judge, Judging } from '../ownership/judge.js';
import { idsOfChild, relationsOf } from '../ownership/links.js';
import type { ClaimedCollection } from '../ownership/ownership.js';
import { eachCollection } from '../work/each-collection.js';
import { paced } from '../work/work.js';
import { UniqueIndex } from '../write/unique.js';
import type { ImportContext, ImportPair } from './context.js';
import type { UserDecision } from './users.js';

const REASONS = {
  reused: 'they belong to users that the target has already, who keep their own',
  renamed: 'they are the credentials of users who get another address',
  merged: 'their users become one, who can have only one of them',
  neighbour: "they point to another tenant's document as their parent",
  parent: 'their parent is left out',
};
type Reason = keyof typeof REASONS;
type Pick = NonNullable<Judging['keeps']>;

export function isLeftOut(ids: IdMap, collection: string, document: Buffer): boolean {
  return ids.entries.has(keyOf(collection, document));
}

/** Notes each such document in `ids`, and counts them by source collection. */
export async function leaveOut(
  context: ImportContext,
  users: readonly UserDecision[],
  ids: IdMap,
): Promise<{ counts: Record<string, number>; warnings: Warning[] }> {
  const { source, pairs, work } = context;
  const stored = pairs.filter(({ from }) => from.type === 'collection');
  const children = stored.filter(({ from }) => from.claim.links.length > 0);
  const counts: Record<string, number> = {};
  const byReason = new DocumentCounts<{ name: string; reason: Reason }>();
  const leave = ({ name }: ImportPair, reason: Reason, document: Buffer): void => {
    if (isLeftOut(ids, name, document)) return;
    ids.entries.set(keyOf(name, document));
    counts[name] = (counts[name] ?? 0) + 1;
    byReason.add([{ name, reason }]);
  };

  // A picked document is kept out with all its children, as a delete keeps a kept user's.
  const leavePicked = async (reason: Reason, among: ImportPair[], keeps: Pick): Promise<void> => {
    await using judge = new DumpJudge(source, work, { keeps, keepsNobody: true });
    await eachCollection(among, work, async (pair) => {
      for await (const batch of paced(pair.from.read({ keysOnly: true }), work))
        for (const { isKept, document } of await judge.judged(pair.from, batch))
          if (isKept) leave(pair, reason, document);
    });
  };

  const reused = users.filter(({ existing }) => existing);
  const renamed = users.filter(
    ({ action }) => action === 'inserted_renamed' || action === 'merged',
  );
  const descendants = descendantsOf(source.ownership.profile.users?.collection, children);
  if (reused.length > 0) await leavePicked('reused', descendants, pickUsers(reused));
  if (renamed.length > 0) {
    const credentials = descendants.filter(({ from }) => from.claim.withSharedParent === 'signIn');
    await leavePicked('renamed', credentials, pickUsers(renamed));
  }
  if (users.some(({ mergedInto }) => mergedInto)) {
    await eachCollection(stored, work, (pair) =>
      eachDuplicateOfMerged(pair, users, (document) => leave(pair, 'merged', document)),
    );
  }
  const undecided = children.filter(({ from }) => mayLeadElsewhere(from, context));
  await using inSource = new DumpJudge(source, work);
  await leavePicked('neighbour', undecided, pickAttached(inSource, context.tenantData.judgeFor()));
  const orphaned = Object.keys(counts).flatMap((name) => descendantsOf(name, children));
  await leavePicked('parent', [...new Set(orphaned)], ({ name }, documents) =>
    documents.map((document) => isLeftOut(ids, name, document)),
  );

  const warnings = byReason.findings.map(({ name, reason, count }) => {
    const message = `In "${name}", ${count} documents are left out: ${REASONS[reason]}.`;
    return { code: 'left_out', message };
  });
  return { counts, warnings };
}

/** Such children are part of their user, who cannot have two sets of them. */
export function checkChildrenOfReusedUsers(
  { pairs, target }: ImportContext,
  users: readonly UserDecision[],
): void {
  const child = pairs.find(
    ({ from: { claim } }) =>
      claim.withSharedParent === 'follows' &&
      claim.parents.includes(target.profile.users?.collection ?? ''),
  );
  if (!child || !users.some((user) => user.existing)) return;
  throw new Refusal(
    'shared_parent',
    `Documents in "${child.name}" belong to users, so with reused users they would reach other ` +
      'tenants. Leave that collection out, or do not reuse users.',
  );
}

function keyOf(collection: string, document: Buffer): Buffer {
  return localKey(`\0left out\0${collection}`, idOf(document));
}

function descendantsOf(name: string | undefined, pairs: readonly ImportPair[]): ImportPair[] {
  const children = pairs.filter(({ from }) =>
    from.claim.links.some(({ to }) => to.includes(name!)),
  );
  return [...new Set(children.flatMap((child) => [child, ...descendantsOf(child.name, pairs)]))];
}

function pickUsers(users: readonly UserDecision[]): Pick {
  const ids = new Set(users.map(({ id }) => equalityKey(decodeId(id))));
  return ({ claim }, documents) =>
    documents.map((one) => claim.role === 'users' && ids.has(idKeyOf(one)));
}

/** A document with one rule is in the source because that rule leads to the tenant. */
function mayLeadElsewhere(
  { claim }: ClaimedCollection,
  { tenantData, source }: ImportContext,
): boolean {
  const { role, scope, links, listings } = claim;
  return (
    source.ownership.profile.version === 2 &&
    role !== 'chunks' &&
    scope.fields.length + links.length + listings.length > 1 &&
    links.some(({ to }) => to.some((name) => tenantData.get(name)))
  );
}

/** Picks the documents with a link that leads nowhere in the source, and to somebody's in the target. */
function pickAttached(inSource: Judge, inTarget: Judge): Pick {
  const leadSomewhere = async (
    judge: Judge,
    collection: ClaimedCollection,
    link: unknown,
    documents: readonly Buffer[],
  ): Promise<Set<Buffer>> => {
    const found = new Set<Buffer>();
    for (const relation of relationsOf(collection).filter((one) => one.link === link)) {
      const ids = documents.map((document) => idsOfChild(relation, document));
      const holders = await judge.holdersOf(relation.parent, ids.flat());
      ids.forEach((own, index) => {
        const verdicts = own.flatMap(namesOf).flatMap((name) => holders.get(name) ?? []);
        if (verdicts.some(({ owners }) => owners.length > 0)) found.add(documents[index]!);
      });
    }
    return found;
  };
  return async (collection, documents) => {
    const attached = new Set<Buffer>();
    for (const link of collection.claim.links) {
      const resolved = await leadSomewhere(inSource, collection, link, documents);
      const open = documents.filter((document) => !resolved.has(document));
      for (const one of await leadSomewhere(inTarget, collection, link, open)) attached.add(one);
    }
    return documents.map((document) => attached.has(document));
  };
}

/** Where a unique index allows each user one row, such as a membership, the survivor's own stays. */
async function eachDuplicateOfMerged(
  { from }: ImportPair,
  users: readonly UserDecision[],
  visit: (document: Buffer) => void,
): Promise<void> {
  const nameOf = (id: string): string => namesOf(decodeId(id))[0]!;
  const survivors = new Map(
    users.flatMap(({ id, mergedInto }) => (mergedInto ? [[nameOf(id), nameOf(mergedInto)]] : [])),
  );
  const merging = new Set([...survivors].flat());
  if (from.claim.role === 'users') return;
  for (const { paths } of UniqueIndex.among(from, from.indexes)) {
    const seen = new Set<string>();
    for (const isOfMerged of [false, true]) {
      for await (const batch of from.read({ keysOnly: true, fields: paths })) {
        for (const document of batch) {
          const names = paths.flatMap((path) =>
            valuesAt(document, path).map((one) => namesOf(one)[0]!),
          );
          if (!names.some((name) => merging.has(name))) continue;
          if (names.some((name) => survivors.has(name)) !== isOfMerged) continue;
          const key = JSON.stringify(names.map((name) => survivors.get(name) ?? name));
          if (isOfMerged && seen.has(key)) visit(document);
          seen.add(key);
        }
      }
    }
  }
}
