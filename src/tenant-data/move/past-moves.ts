// What a database remembers of the moves from it and to it, once their jobs have ended.
import type { Collection, Db } from 'mongodb';
import { nameOfText } from '../ids/forms.js';
import { hashedKey } from '../ids/spill-map.js';
import { DURABLE } from '../mongo/write-command.js';
import type { Accepting } from '../ownership/accounting/account.js';
import { BOOKKEEPING_PREFIX } from '../ownership/ownership.js';
import { parseProfile } from '../profile/parse.js';
import type { Profile } from '../profile/profile.js';
import { AGREED_COLLECTION } from './agreements.js';
import { DocumentRows, putRows } from './document-rows.js';

const MOVES_COLLECTION = `${BOOKKEEPING_PREFIX}moves`;
const LEFT_COLLECTION = `${BOOKKEEPING_PREFIX}left`;
const ROWS_IN_A_WRITE = 1000;

/** A tenant's latest move from here or to here. */
interface Row {
  _id: string;
  move: string;
  /** Only where it left: the profile that chose what went with it, as JSON. */
  leftUnder?: string;
  acceptUnaccounted?: boolean;
}

export interface Departure extends Accepting {
  profile: Profile;
}

export class PastMoves {
  /** The documents that a move left here, and of which there is no other copy. */
  readonly leftBehind: DocumentRows;
  private readonly rows: Collection<Row>;
  private readonly leftOut: Collection<{ _id: string; collections: string[] }>;

  constructor(private readonly db: Db) {
    this.rows = db.collection(MOVES_COLLECTION, { writeConcern: DURABLE });
    this.leftOut = db.collection(MOVES_COLLECTION, { writeConcern: DURABLE });
    this.leftBehind = new DocumentRows(db, LEFT_COLLECTION);
  }

  async noteMove(
    target: PastMoves,
    code: string,
    move: string,
    { profile, acceptUnaccounted = false }: Departure,
  ): Promise<void> {
    const [filter, leftUnder] = [{ _id: keyOf(code) }, JSON.stringify(profile.written)];
    await this.rows.replaceOne(filter, { move, leftUnder, acceptUnaccounted }, { upsert: true });
    await target.rows.replaceOne(filter, { move }, { upsert: true });
  }

  /** The collections that the tenant's latest move from here did not take along. */
  async leftOutBy(code: string): Promise<string[]> {
    return (await this.leftOut.findOne({ _id: leftOutKeyOf(code) }))?.collections ?? [];
  }

  async noteLeftOut(code: string, collections: string[]): Promise<void> {
    const filter = { _id: leftOutKeyOf(code) };
    if (collections.length === 0) await this.leftOut.deleteOne(filter);
    else await this.leftOut.replaceOne(filter, { collections }, { upsert: true });
  }

  async departureOf(code: string): Promise<Departure | undefined> {
    const { leftUnder, acceptUnaccounted } = (await this.rows.findOne({ _id: keyOf(code) })) ?? {};
    if (leftUnder === undefined) return undefined;
    return { profile: parseProfile(JSON.parse(leftUnder)), acceptUnaccounted };
  }

  async forgetDeparture(code: string): Promise<void> {
    await this.rows.deleteOne({ _id: keyOf(code), leftUnder: { $exists: true } });
    await this.noteLeftOut(code, []);
  }

  /** The keys of the tenants that went from here to `target`, and still live there. */
  async goneTo(target: PastMoves): Promise<string[]> {
    const gone = await this.rows
      .find({ leftUnder: { $exists: true } }, { projection: { move: 1 } })
      .toArray();
    if (gone.length === 0) return [];
    const moves = gone.map(({ move }) => move);
    return target.rows.distinct('_id', { move: { $in: moves }, leftUnder: { $exists: false } });
  }

  /** A database that replaces this one takes its place in every agreement and retention. */
  async handOver(target: PastMoves): Promise<void> {
    for (const name of [AGREED_COLLECTION, MOVES_COLLECTION, LEFT_COLLECTION]) {
      const heir = target.db.collection<{ _id: string }>(name, { writeConcern: DURABLE });
      let rows: { _id: string }[] = [];
      for await (const row of this.db.collection<{ _id: string }>(name).find()) {
        if (rows.push(row) < ROWS_IN_A_WRITE) continue;
        await putRows(heir, rows);
        rows = [];
      }
      await putRows(heir, rows);
    }
  }
}

function leftOutKeyOf(code: string): string {
  return `${keyOf(code)}/leftOut`;
}

/** A hash, since a row may outlive its tenant. */
export function keyOf(code: string): string {
  return hashedKey(nameOfText(code)).toString('hex');
}
