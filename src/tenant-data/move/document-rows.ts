import type { AnyBulkWriteOperation, Collection, Db } from 'mongodb';
import type { RawValue } from '../../bson/walker.js';
import { localKey } from '../ids/id-map.js';
import { hashedKey } from '../ids/spill-map.js';
import { DURABLE } from '../mongo/write-command.js';

interface Keyed {
  _id: string;
}

/** Our own rows about an application's documents. A row's `_id` is a hash, and names no document. */
export class DocumentRows<Row extends Keyed = Keyed> {
  private readonly rows: Collection<Keyed>;
  private readonly inUse = new Map<string, boolean>();

  constructor(db: Db, name: string) {
    this.rows = db.collection(name, { writeConcern: DURABLE });
  }

  /** Most collections have no rows, which one query finds out. */
  async hasAnyFor(collection: string): Promise<boolean> {
    if (!this.inUse.has(collection)) {
      const folder = folderOf(collection);
      const first = await this.rows.findOne({ _id: { $gt: `${folder}/`, $lt: `${folder}0` } });
      this.inUse.set(collection, first !== null);
    }
    return this.inUse.get(collection)!;
  }

  async of(collection: string, ids: readonly RawValue[]): Promise<(Row | undefined)[]> {
    if (ids.length === 0 || !(await this.hasAnyFor(collection))) return ids.map(() => undefined);
    const keys = keysOf(collection, ids);
    const found = await this.rows.find({ _id: { $in: keys } }).toArray();
    const byKey = new Map(found.map((row) => [row._id, row as Row]));
    return keys.map((key) => byKey.get(key));
  }

  async set(
    collection: string,
    ids: readonly RawValue[],
    rowAt: (index: number) => Omit<Row, '_id'>,
  ): Promise<void> {
    if (ids.length === 0) return;
    await putRows(
      this.rows,
      keysOf(collection, ids).map((_id, index) => ({ _id, ...rowAt(index) })),
    );
    this.inUse.set(collection, true);
  }

  async remove(collection: string, ids: readonly RawValue[]): Promise<void> {
    if (ids.length === 0 || !(await this.hasAnyFor(collection))) return;
    await this.rows.deleteMany({ _id: { $in: keysOf(collection, ids) } });
  }
}

export async function putRows(rows: Collection<Keyed>, all: readonly Keyed[]): Promise<void> {
  const writes = all.map((row): AnyBulkWriteOperation<Keyed> => ({
    replaceOne: { filter: { _id: row._id }, replacement: row, upsert: true },
  }));
  if (writes.length > 0) await rows.bulkWrite(writes, { ordered: false });
}

function folderOf(collection: string): string {
  return hashedKey(collection).toString('hex', 0, 8);
}

function keysOf(collection: string, ids: readonly RawValue[]): string[] {
  const folder = folderOf(collection);
  return ids.map((id) => `${folder}/${localKey(collection, id).toString('hex')}`);
}
