// Documents that were in the target before an import, and that the tenant comes to own through it:
// a reused user, or whatever its memberships list. They and their children are not the import's to
// compare, nor to remove when it is undone.
import { decodeId, equalityKey, idKeyOf, idOf } from '../../bson/identity.js';
import type { RawValue } from '../../bson/walker.js';
import { localKey, type IdMap } from '../ids/id-map.js';
import type { ClaimedCollection } from '../ownership/tenant-data.js';

/** A `leftover` names the tenant, or points to one of its documents, and is not even detached. */
type Kind = 'listed' | 'leftover';

/** `existing` is the reused user's `_id` and scope fields, in base64. */
type User = { existing?: string };

export class Existing {
  /** Whether `ids` has had to note any. If not, later steps need not load it. */
  hasNotes = false;
  private readonly reused = new Set<string>();

  constructor(
    users: readonly User[],
    private readonly ids?: IdMap,
  ) {
    this.reuse(users);
  }

  reuse(users: readonly User[]): void {
    for (const { existing } of users)
      if (existing) this.reused.add(equalityKey(decodeId(existing)));
  }

  note(kind: Kind, { name }: ClaimedCollection, document: Buffer): void {
    this.ids!.entries.set(noteKey(kind, name, idOf(document)));
    this.hasNotes = true;
  }

  isReusedUser({ claim }: ClaimedCollection, document: Buffer): boolean {
    return claim.role === 'users' && this.reused.has(idKeyOf(document));
  }

  isLeftover(collection: ClaimedCollection, document: Buffer): boolean {
    return this.isNoted('leftover', collection, document);
  }

  /** For a judge: which of the documents were there before. */
  readonly keeps = (collection: ClaimedCollection, documents: readonly Buffer[]): boolean[] =>
    documents.map(
      (one) =>
        this.isReusedUser(collection, one) ||
        this.isNoted('listed', collection, one) ||
        this.isLeftover(collection, one),
    );

  private isNoted(kind: Kind, { name, type }: ClaimedCollection, document: Buffer): boolean {
    return type === 'collection' && !!this.ids?.entries.has(noteKey(kind, name, idOf(document)));
  }
}

function noteKey(kind: Kind, collection: string, id: RawValue): Buffer {
  return localKey(`\0${kind}\0${collection}`, id);
}
