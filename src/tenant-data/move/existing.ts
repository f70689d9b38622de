// A document that we write may lead to others that the target already has, as a membership does to
// its user. From then on they look like the tenant's, so they are recorded first.
import { idKeyOf, idOf, showValue } from '../../bson/identity.js';
import { Refusal } from '../../runtime/errors.js';
import { namesOf } from '../ids/forms.js';
import { isLongId } from '../ids/generated.js';
import { findByIds } from '../mongo/cursor.js';
import { idsAt, type IdPath } from '../ownership/links.js';
import { documentsOf } from '../ownership/verdict.js';
import type { Pair } from '../write/pair.js';
import type { Move } from './context.js';
import type { MoveDatabases, Stored } from './databases.js';
import { relationsBetween } from './relatives.js';

/** A link's children need no note where their parent was there too, since they inherit that. */
export async function noteExisting(
  move: Move,
  pair: Pair,
  documents: readonly Buffer[],
  wereThere = false,
): Promise<void> {
  const { databases, record } = move;
  if (!wereThere) await checkLeadsToNoStranger(databases, pair, documents);
  for (const child of documents.length > 0 ? databases.childrenOf(pair) : []) {
    const isListed = relationsBetween(pair, child).some(({ link }) => !link);
    const isIrrelevant = wereThere
      ? databases.childrenOf(child).length === 0
      : record.written.get(child.name)?.isNew;
    if (!databases.target.get(child.name) || (!isListed && isIrrelevant)) continue;
    for await (const batch of databases.target.readChildren(child.to, pair.name, documents)) {
      const stored = await databases.judgeStored(child, batch);
      const existing = documentsOf(stored.filter(({ isCopy }) => !isCopy));
      if (isListed || !wereThere) await record.note('found', child.name, existing.map(idOf));
      await noteExisting(move, child, existing, true);
    }
  }
}

/** What a purge has kept in these collections is the tenant's again, and still the only copy. */
export async function noteRetained(move: Move, collections: readonly string[]): Promise<void> {
  const { target } = move.databases;
  for (const collection of new Set(collections)) {
    const claimed = target.get(collection);
    if (claimed?.type !== 'collection') continue;
    for await (const batch of target.read(claimed, { keysOnly: true }))
      await move.record.note('found', collection, batch.map(idOf));
  }
}

/** An `_id` is compared with the same one in the source. This is for the other values that tie documents together. */
export async function checkLeadsToNoStranger(
  databases: MoveDatabases,
  pair: Pair,
  documents: readonly Buffer[],
): Promise<void> {
  for (const child of documents.length > 0 ? databases.childrenOf(pair) : []) {
    for (const { link, parent, child: listed } of relationsBetween(pair, child)) {
      if (link?.key === '_id') continue;
      const [holder, place] = link ? [pair, parent] : [child, listed];
      for await (const batch of othersWith(databases, holder, place, parent, documents)) {
        const others = documentsOf(batch).filter(
          (one) => place.path !== '_id' || !isLongId(idOf(one)),
        );
        const known = await findByIds(databases.source.db, holder.name, others.map(idOf));
        const stranger = others.find((one) => !known.has(idKeyOf(one)));
        if (stranger) throw leadsToStranger(place, stranger, !!link);
      }
    }
  }
}

/** The target's documents that hold, at `place`, an id which these hold at `from`. */
async function* othersWith(
  databases: MoveDatabases,
  holder: Pair,
  place: IdPath,
  from: IdPath,
  documents: readonly Buffer[],
): AsyncGenerator<Stored[]> {
  const ids = documents.flatMap((document) => idsAt(from, document));
  const names = new Set(ids.flatMap(namesOf));
  const holdsOne = (document: Buffer): boolean =>
    idsAt(place, document).some((id) => namesOf(id).some((name) => names.has(name)));
  for await (const batch of databases.target.judgeFor().documentsWith(place, ids)) {
    const stored = await databases.judgeStored(holder, batch.filter(holdsOne));
    yield stored.filter(({ isCopy, isKept }) => !isCopy && !(databases.record && isKept));
  }
}

function leadsToStranger({ collection, path }: IdPath, stranger: Buffer, isLink: boolean): Refusal {
  const [code, cause] = isLink
    ? ['ambiguous_link', 'so the links to it would lead to two documents']
    : ['id_collision', 'and the tenant would come to list it'];
  return new Refusal(
    code,
    `A different document of "${collection}" in the target has the same "${path}", ${cause}. Change one of the two values.`,
    { details: `Its _id is ${showValue(idOf(stranger))}.` },
  );
}
