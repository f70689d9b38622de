import { copyBytes } from '../../bson/edit.js';
import { beginsWithObjectId, OBJECT_ID_AT } from '../../bson/identity.js';
import { KEY_BYTES } from '../ids/key-table.js';
import { hashedKey, SpillMap } from '../ids/spill-map.js';
import type { ListedCollection } from '../mongo/catalog.js';
import { asStored, identityOf } from '../mongo/time-series.js';
import { loadHasher, type Hasher } from './digest.js';

const OBJECT_ID_BYTES = 12;
/** Each entry is a hash of the content, and then this byte. */
const IS_SEEN_AT = 8;

/** One database's documents, to be ticked off against another's. Its memory is bounded. */
export class ExpectedDocuments {
  /** How many have not been ticked off. */
  unseen = 0;
  private readonly entries = new SpillMap();
  private readonly key = Buffer.alloc(KEY_BYTES);
  private readonly entry = Buffer.alloc(KEY_BYTES);
  private readonly view = new DataView(this.entry.buffer, this.entry.byteOffset);

  private constructor(
    private readonly collection: ListedCollection,

    private readonly hashOf: Hasher,
  ) {}

  static async of(collection: ListedCollection): Promise<ExpectedDocuments> {
    return new ExpectedDocuments(collection, await loadHasher());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.entries[Symbol.asyncDispose]();
  }

  add(document: Buffer, content = document): void {
    const key = this.keyOf(document);
    if (!this.entries.has(key)) this.unseen++;
    this.view.setBigUint64(0, this.hashOf(asStored(this.collection, content)));
    this.entry[IS_SEEN_AT] = 0;
    this.entries.set(key, this.entry);
  }

  /** Ticks the document off. One that is seen a second time is `extra` too. */
  see(document: Buffer): 'expected' | 'extra' {
    const key = this.keyOf(document);
    if (!this.entries.get(key, this.entry) || this.entry[IS_SEEN_AT]) return 'extra';
    this.entry[IS_SEEN_AT] = 1;
    this.entries.set(key, this.entry);
    this.unseen--;
    return 'expected';
  }

  /** Whether the document that `see` has just found was to have this content. */
  hasContent(content: Buffer): boolean {
    return this.view.getBigUint64(0) === this.hashOf(asStored(this.collection, content));
  }

  isUnseen(document: Buffer): boolean {
    return this.entries.get(this.keyOf(document), this.entry) && !this.entry[IS_SEEN_AT];
  }

  /** Most ids are ObjectIds, which are keys as they stand. */
  private keyOf(document: Buffer): Buffer {
    if (this.collection.type === 'timeseries' || !beginsWithObjectId(document))
      return hashedKey(identityOf(this.collection, document));
    copyBytes(document, OBJECT_ID_AT, OBJECT_ID_AT + OBJECT_ID_BYTES, this.key, 0);
    return this.key;
  }
}
