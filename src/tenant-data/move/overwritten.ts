// What a move back has overwritten of a retained copy. It is kept in the copy's own database, and so
// in its region, until the copy's date. Whatever is stored first under a name stands, so that neither
// a retry nor a stale attempt can put the move's own writes in its place.
import { randomUUID } from 'node:crypto';
import { BSON, type Db, type Document } from 'mongodb';
import { inGroups } from '../../bson/batches.js';
import type { RawValue } from '../../bson/walker.js';
import { localKey } from '../ids/id-map.js';
import { hashedKey } from '../ids/spill-map.js';
import { find } from '../mongo/cursor.js';
import { toBson } from '../mongo/driver-values.js';
import { DUPLICATE_KEY } from '../mongo/retries.js';
import { DURABLE, sendWrites, throwFirstError } from '../mongo/write-command.js';
import { BOOKKEEPING_PREFIX } from '../ownership/ownership.js';

export const OVERWRITTEN_COLLECTION = `${BOOKKEEPING_PREFIX}overwritten`;

/** A document of the largest size would not fit into a row, so the rest has a row of its own. */
const MOST_BYTES_IN_ROW = 8 * 1024 * 1024;
const ROWS_IN_A_WRITE = { items: 1000, bytes: MOST_BYTES_IN_ROW };

interface Row {
  _id: string;
  bytes?: Buffer;
  rest?: string;
  isShared?: boolean;
}

export interface Original {
  /** Absent where the copy did not have it. */
  document?: Buffer;
  /** Others have a part in it, so only the tenant's entries were the copy's. */
  isShared?: boolean;
}

export class Overwritten {
  private readonly prefix: string;

  constructor(
    private readonly db: Db,
    readonly copyId: string,
    jobId: string,
  ) {
    this.prefix = `${folderOf(copyId)}/${folderOf(jobId)}`;
  }

  /** Erases what any move has overwritten of this copy, and returns how many rows are left. */
  static async purge(db: Db, copyId: string): Promise<number> {
    const rows = db.collection(OVERWRITTEN_COLLECTION, { writeConcern: DURABLE });
    await rows.deleteMany(under(folderOf(copyId)));
    return rows.countDocuments(under(folderOf(copyId)));
  }

  /** Call it before each write to these documents. */
  keep(collection: string, all: readonly (Original & { id: RawValue })[]): Promise<void> {
    const folder = this.documentsOf(collection);
    return this.insert(
      all.map(({ id, document, isShared = false }) => ({
        _id: `${folder}/${localKey(collection, id).toString('hex')}`,
        ...(document && { bytes: document, isShared }),
      })),
    );
  }

  /** Each document that the move has touched, with its `localKey`. */
  async *originalsIn(collection: string): AsyncGenerator<(Original & { key: Buffer })[]> {
    const folder = this.documentsOf(collection);
    for await (const rows of this.read(under(folder))) {
      yield rows.map(({ _id, bytes, isShared }) => {
        return { key: Buffer.from(_id.slice(folder.length + 1), 'hex'), document: bytes, isShared };
      });
    }
  }

  /** For what has no ids, or whose order counts. A list that is not complete does not exist. */
  async keepList(name: string, read: () => AsyncIterable<Buffer[]> | Buffer[][]): Promise<void> {
    if (await this.listFolder(name)) return;
    const folder = `${this.prefix}/items/${randomUUID()}`;
    let count = 0;
    const idOfNext = (): string => `${folder}/${String(count++).padStart(12, '0')}`;
    for await (const batch of read())
      await this.insert(batch.map((bytes) => ({ _id: idOfNext(), bytes })));
    await this.insert([{ _id: this.listId(name), bytes: Buffer.from(folder) }]);
  }

  async readList(name: string): Promise<AsyncIterable<Buffer[]> | undefined> {
    const folder = await this.listFolder(name);
    return folder === undefined ? undefined : this.itemsIn(folder);
  }

  private async *itemsIn(folder: string): AsyncGenerator<Buffer[]> {
    for await (const rows of this.read(under(folder))) yield rows.map(({ bytes }) => bytes!);
  }

  private async listFolder(name: string): Promise<string | undefined> {
    return (await this.bytesAt(this.listId(name)))?.toString();
  }

  private listId(name: string): string {
    return `${this.prefix}/lists/${folderOf(name)}`;
  }

  private documentsOf(collection: string): string {
    return `${this.prefix}/documents/${folderOf(collection)}`;
  }

  private async insert(rows: readonly Row[]): Promise<void> {
    const heads: Buffer[] = [];
    for (const row of rows) {
      if (!row.bytes || row.bytes.length <= MOST_BYTES_IN_ROW) {
        heads.push(toBson(row));
        continue;
      }
      const rest = `${this.prefix}/rests/${randomUUID()}`;
      await this.insert([{ _id: rest, bytes: row.bytes.subarray(MOST_BYTES_IN_ROW) }]);
      heads.push(toBson({ ...row, bytes: row.bytes.subarray(0, MOST_BYTES_IN_ROW), rest }));
    }
    for (const group of inGroups(heads, ROWS_IN_A_WRITE, ({ length }) => length)) {
      const reply = await sendWrites(this.db, 'insert', OVERWRITTEN_COLLECTION, group);
      const writeErrors = reply.writeErrors.filter(({ code }) => code !== DUPLICATE_KEY);
      throwFirstError({ ...reply, writeErrors });
    }
  }

  private async *read(filter: Document): AsyncGenerator<Row[]> {
    for await (const batch of find(this.db, OVERWRITTEN_COLLECTION, { filter, sort: { _id: 1 } })) {
      const rows = batch.map((one) => BSON.deserialize(one, { promoteBuffers: true }) as Row);
      for (const row of rows) {
        if (row.rest) row.bytes = Buffer.concat([row.bytes!, (await this.bytesAt(row.rest))!]);
      }
      yield rows;
    }
  }

  private async bytesAt(_id: string): Promise<Buffer | undefined> {
    for await (const [row] of this.read({ _id })) return row?.bytes;
    return undefined;
  }
}

function folderOf(name: string): string {
  return hashedKey(name).toString('hex');
}

/** "0" is the character after "/". */
function under(folder: string): Document {
  return { _id: { $gt: `${folder}/`, $lt: `${folder}0` } };
}
