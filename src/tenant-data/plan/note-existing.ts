// Finds the documents that the target has already, and that the tenant will come to own.
import { idOf, showValue } from '../../bson/identity.js';
import { Refusal } from '../../runtime/errors.js';
import { namesTenantAsUsual } from '../erase/overlooked.js';
import { isLongId } from '../ids/generated.js';
import { idsAt, relationsOf, type Relation } from '../ownership/links.js';
import type { ClaimedCollection } from '../ownership/tenant-data.js';
import { eachCollection } from '../work/each-collection.js';
import type { ImportContext, ImportPair } from './context.js';
import type { Existing } from './existing.js';

/** The target's collections whose documents those of this pair can list. */
export function listedBy(
  { tenantData }: ImportContext,
  { to }: ImportPair,
): [ClaimedCollection, Relation][] {
  return tenantData.childrenOf(to.name).flatMap((child) =>
    relationsOf(child)
      .filter(({ link, parent }) => !link && parent.collection === to.name)
      .map((relation): [ClaimedCollection, Relation] => [child, relation]),
  );
}

/** Notes what the target already has of the documents that these rewritten ones list. */
export async function noteListed(
  context: ImportContext,
  pair: ImportPair,
  documents: readonly Buffer[],
): Promise<void> {
  const existing = context.existing!;
  const judge = context.tenantData.judgeFor();
  for (const [child, relation] of listedBy(context, pair)) {
    const ids = documents.flatMap((document) => idsAt(relation.parent, document));
    for await (const batch of judge.documentsWith(relation.child, ids)) {
      for (const document of batch) {
        const isSameOne =
          context.request.mode === 'restore' ||
          existing.isReusedUser(child, document) ||
          idsAt(relation.child, document).every(isLongId);
        if (!isSameOne) throw listsStranger(child, document);
        existing.note('listed', child, document);
      }
    }
  }
}

/**
 * A delete by release 0.1.1 knew an id in one form only, and left what held it in another. Its
 * safety dump, which records no profile, is restored around those documents.
 */
export function mayMeetLeftovers({ request, source }: ImportContext): boolean {
  return request.mode === 'restore' && source.metadata.profile === undefined;
}

export async function noteLeftovers(context: ImportContext, existing: Existing): Promise<void> {
  const { tenantData, work } = context;
  const scoped = tenantData.claimable.filter(
    ({ type, claim }) => type === 'collection' && claim.kind === 'scoped' && !claim.role,
  );
  await eachCollection(scoped, work, async (collection) => {
    for await (const batch of tenantData.read(collection, { keysOnly: true })) {
      if (batch.some((one) => namesTenantAsUsual(collection.claim.scope, one))) return;
      for (const document of batch) existing.note('leftover', collection, document);
    }
  });
}

function listsStranger({ name }: ClaimedCollection, document: Buffer): Refusal {
  return new Refusal(
    'id_collision',
    `It lists a document of "${name}" that is not imported, and in the target that id may be a ` +
      `stranger's. Import "${name}" too, or take the entry out of the source.`,
    { details: `The _id is ${showValue(idOf(document))}.` },
  );
}
