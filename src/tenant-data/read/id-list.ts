import { copyBytes } from '../../bson/edit.js';
import { beginsWithObjectId, OBJECT_ID_AT } from '../../bson/identity.js';

const ID_END = OBJECT_ID_AT + 12;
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
