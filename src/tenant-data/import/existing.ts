// Documents that were in the target before an import, and that the tenant comes to own through it:
// a reused user, or whatever its memberships list. They and their children are not the import's to
// compare, nor to remove when it is undone.
import { decodeId, equalityKey, idOf, showValue, valuesAtAnyDepth } from '../../bson/identity.js';
import type { RawValue } from '../../bson/walker.js';
import { Refusal } from '../../errors.js';
import { eachCollection } from '../each-collection.js';
import type { Holding } from '../holdings.js';
import { isLongId } from '../ids/generated.js';
import { localKey, type IdMap } from '../ids/id-map.js';
import { relationsOf, idsAt, type Relation } from '../ownership/links.js';
import type { ImportContext, Route } from './routes.js';
import type { UserDecision } from './users.js';

/** A `leftover` names the tenant, or points to one of its documents, and is not even detached. */
type Kind = 'listed' | 'leftover';

export class Existing {
  /** Whether `ids` has had to note any. If not, later steps need not load it. */
  hasNotes = false;
  private readonly reused = new Set<string>();

  constructor(
    users: readonly UserDecision[],
    private readonly ids?: IdMap,
  ) {
    this.reuse(users);
  }

  reuse(users: readonly UserDecision[]): void {
    for (const { existing } of users)
      if (existing) this.reused.add(equalityKey(decodeId(existing)));
  }

  note(kind: Kind, { name }: Holding, document: Buffer): void {
    this.ids!.entries.set(noteKey(kind, name, idOf(document)));
    this.hasNotes = true;
  }

  isReusedUser({ claim }: Holding, document: Buffer): boolean {
    return claim.role === 'users' && this.reused.has(equalityKey(idOf(document)));
  }

  isLeftover(collection: Holding, document: Buffer): boolean {
    return this.isNoted('leftover', collection, document);
  }

  /** For a judge: which of the documents were there before. */
  readonly keeps = (collection: Holding, documents: readonly Buffer[]): boolean[] =>
    documents.map(
      (one) =>
        this.isReusedUser(collection, one) ||
        this.isNoted('listed', collection, one) ||
        this.isLeftover(collection, one),
    );

  private isNoted(kind: Kind, { name, type }: Holding, document: Buffer): boolean {
    return type === 'collection' && !!this.ids?.entries.has(noteKey(kind, name, idOf(document)));
  }
}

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

function noteKey(kind: Kind, collection: string, id: RawValue): Buffer {
  return localKey(`\0${kind}\0${collection}`, id);
}

function listsStranger({ name }: Holding, document: Buffer): Refusal {
  return new Refusal(
    'id_collision',
    `It lists a document of "${name}" that is not imported, and in the target that id may be a ` +
      `stranger's. Import "${name}" too, or take the entry out of the source.`,
    { details: `The _id is ${showValue(idOf(document))}.` },
  );
}
