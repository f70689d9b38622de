import { copyBytes } from '../../bson/edit.js';

/** How a document begins, after its length, if its first field is an `_id` that is an ObjectId. */
const ID_HEAD = Buffer.from('\x07_id\0', 'latin1');
const ID_END = 4 + ID_HEAD.length + 12;
const LISTED_BYTES = ID_END + 1;

/** The ids of some documents, as documents `{_id}`. It gives up at an id that is no ObjectId. */
export class IdList {
  pieces: Buffer[] | undefined = [];

  add(documents: readonly Buffer[]): void {
    if (!documents.every(beginsWithObjectId)) this.pieces = undefined;
    if (!this.pieces) return;
    const piece = Buffer.alloc(documents.length * LISTED_BYTES);
    documents.forEach((document, index) => {
      piece[index * LISTED_BYTES] = LISTED_BYTES;
      copyBytes(document, 4, ID_END, piece, index * LISTED_BYTES + 4);
    });
    this.pieces.push(piece);
  }
}

function beginsWithObjectId(document: Buffer): boolean {
  for (let at = 0; at < ID_HEAD.length; at++) if (document[4 + at] !== ID_HEAD[at]) return false;
  return true;
}
