// Finds the documents that the target has already, and that the tenant will come to own.
import { equalityKey, idOf, showValue, valuesAtAnyDepth } from '../../bson/identity.js';
import { Refusal } from '../../runtime/errors.js';
import { isLongId } from '../ids/generated.js';
import { idsAt, relationsOf, type Relation } from '../ownership/links.js';
import type { Holding } from '../ownership/tenant-data.js';
import { eachCollection } from '../work/each-collection.js';
import type { ImportContext, Route } from './context.js';
import type { Existing } from './existing.js';

/** The target's collections whose documents those of this route can list. */
export function listedBy({ holdings }: ImportContext, { to }: Route): [Holding, Relation][] {
  return holdings.childrenOf(to.name).flatMap((child) =>
    relationsOf(child)
      .filter(({ link, parent }) => !link && parent.collection === to.name)
      .map((relation): [Holding, Relation] => [child, relation]),
  );
}

/** Notes what the target already has of the documents that these rewritten ones list. */
export async function noteListed(
  context: ImportContext,
  route: Route,
  documents: readonly Buffer[],
): Promise<void> {
  const existing = context.existing!;
  const judge = context.holdings.judgeFor();
  for (const [child, relation] of listedBy(context, route)) {
    const ids = documents.flatMap((document) => idsAt(relation.parent, document));
    for await (const batch of judge.holding(relation.child, ids)) {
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
  const { holdings, work } = context;
  const usualKey = equalityKey(holdings.ownership.key.value);
  const scoped = holdings.claimable.filter(
    ({ type, claim }) => type === 'collection' && claim.kind === 'scoped' && !claim.role,
  );
  await eachCollection(scoped, work, async (collection) => {
    const { fields } = collection.claim.scope;
    const isUsual = (document: Buffer): boolean =>
      fields.some(({ path, shape }) =>
        shape === 'map'
          ? valuesAtAnyDepth(document, `${path}.${holdings.ownership.code}`).length > 0
          : valuesAtAnyDepth(document, path).some((key) => equalityKey(key) === usualKey),
      );
    for await (const batch of holdings.read(collection, { keysOnly: true })) {
      if (batch.some(isUsual)) return;
      for (const document of batch) existing.note('leftover', collection, document);
    }
  });
}

function listsStranger({ name }: Holding, document: Buffer): Refusal {
  return new Refusal(
    'id_collision',
    `It lists a document of "${name}" that is not imported, and in the target that id may be a ` +
      `stranger's. Import "${name}" too, or take the entry out of the source.`,
    { details: `The _id is ${showValue(idOf(document))}.` },
  );
}
