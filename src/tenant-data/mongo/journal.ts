import { randomUUID } from 'node:crypto';
import type { Binary, Collection, Db, Filter } from 'mongodb';
import { inGroups } from '../../bson/batches.js';
import { BOOKKEEPING_PREFIX } from '../ownership/ownership.js';
import { toBson } from './driver-values.js';
import { DURABLE, sendWrites, throwFirstError } from './write-command.js';

export const JOURNAL_COLLECTION = `${BOOKKEEPING_PREFIX}journal`;

const CHUNKS_IN_A_WRITE = { items: 8, bytes: 8 * 1024 * 1024 };

interface Entry {
  _id: string;
  json?: string;
  bytes?: Binary | Buffer;
}

/**
 * A job's decisions and checkpoints. They are kept in the database that the job writes to, so
 * that any worker, or a command that is run again, finds them beside the data that they describe.
 */
export class Journal {
  private readonly entries: Collection<Entry>;
  private readonly prefix: string;

  constructor(
    private readonly db: Db,
    private readonly code: string,
    holder: string,
  ) {
    this.entries = db.collection(JOURNAL_COLLECTION, { writeConcern: DURABLE });
    this.prefix = `${code}/${encodeURIComponent(holder)}/`;
  }

  async get<T>(key: string): Promise<T | undefined> {
    const entry = await this.entries.findOne({ _id: this.prefix + key });
    return entry?.json === undefined ? undefined : (JSON.parse(entry.json) as T);
  }

  /** Every value under `folder/`, by the rest of its key. */
  async getAll<T>(folder: string): Promise<Map<string, T>> {
    const prefix = `${this.prefix}${folder}/`;
    const entries = await this.entries.find(under(prefix)).toArray();
    return new Map(
      entries.map(({ _id, json }) => [_id.slice(prefix.length), JSON.parse(json!) as T]),
    );
  }

  /** The `_id` of an entry, by which it is known in a change stream. */
  idOf(key: string): string {
    return this.prefix + key;
  }

  async set(key: string, value: unknown): Promise<void> {
    const json = JSON.stringify(value);
    await this.entries.updateOne({ _id: this.prefix + key }, { $set: { json } }, { upsert: true });
  }

  async setAll(values: ReadonlyMap<string, unknown>): Promise<void> {
    const writes = [...values].map(([key, value]) => ({
      updateOne: {
        filter: { _id: this.prefix + key },
        update: { $set: { json: JSON.stringify(value) } },
        upsert: true,
      },
    }));
    if (writes.length > 0) await this.entries.bulkWrite(writes, { ordered: false });
  }

  /** Stores a decision unless one has been made, and says whether this one stands. */
  async decide(key: string, value: unknown): Promise<boolean> {
    const json = JSON.stringify(value);
    const stored = await this.entries.findOneAndUpdate(
      { _id: this.prefix + key },
      { $setOnInsert: { json } },
      { upsert: true, returnDocument: 'after' },
    );
    return stored?.json === json;
  }

  /** Stores what is too large for one entry, and returns the name to read it by. */
  async putChunks(chunks: Iterable<Buffer>): Promise<string> {
    const name = `chunks/${randomUUID()}`;
    let index = 0;
    for (const group of inGroups(chunks, CHUNKS_IN_A_WRITE, ({ length }) => length)) {
      const idOfNext = (): string => `${this.prefix}${name}/${String(index++).padStart(8, '0')}`;
      const entries = group.map((bytes) => toBson({ _id: idOfNext(), bytes }));
      throwFirstError(await sendWrites(this.db, 'insert', JOURNAL_COLLECTION, entries));
    }
    return name;
  }

  async *readChunks(name: string): AsyncGenerator<Buffer> {
    const options = { sort: { _id: 1 }, batchSize: 4, promoteBuffers: true } as const;
    for await (const { bytes } of this.entries.find(under(`${this.prefix}${name}/`), options)) {
      yield bytes as Buffer;
    }
  }

  async forgetFolder(folder: string): Promise<void> {
    await this.entries.deleteMany(under(`${this.prefix}${folder}/`));
  }

  /** The chunks go last, so that a crash never leaves an entry that points to missing ones. */
  async forget(): Promise<void> {
    await this.entries.deleteMany({ ...under(this.prefix), json: { $exists: true } });
    await this.entries.deleteMany(under(this.prefix));
  }

  /** What dead commands planned for this tenant no longer holds once somebody else changes it. */
  async forgetOtherHolders(): Promise<void> {
    await this.entries.deleteMany({ ...under(`${this.code}/`), $nor: [under(this.prefix)] });
  }
}

/** "0" is the character after "/". */
function under(folder: string): Filter<Entry> {
  return { _id: { $gte: folder, $lt: `${folder.slice(0, -1)}0` } };
}
