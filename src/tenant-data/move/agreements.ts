// What two databases last agreed on, for each document that both go on holding after a move. A
// later move compares both copies with it, and so knows which has changed. Only hashes are kept.
import type { Db } from 'mongodb';
import type { RawValue } from '../../bson/walker.js';
import { BOOKKEEPING_PREFIX } from '../ownership/ownership.js';
import { DocumentRows } from './document-rows.js';

export const AGREED_COLLECTION = `${BOOKKEEPING_PREFIX}agreed`;

/** Enough to find what two of several regions have in common. */
const LONGEST_HISTORY = 16;

export interface Agreement {
  /** The job, which is the same in both databases. */
  move: string;
  at: number;
  /** The source's content then. The target's has been that, or was chosen over it. */
  content: string;
}

interface Row {
  _id: string;
  /** The latest last. */
  history: Agreement[];
}

export interface Agreed {
  id: RawValue;
  content: string;
  /** The target's copy is not new, so what it has agreed with others still holds. */
  wasInTarget: boolean;
}

export class Agreements {
  private readonly source: DocumentRows<Row>;
  private readonly target: DocumentRows<Row>;

  constructor(source: Db, target: Db) {
    this.source = new DocumentRows(source, AGREED_COLLECTION);
    this.target = new DocumentRows(target, AGREED_COLLECTION);
  }

  hasAnyFor(collection: string): Promise<boolean> {
    return this.source.hasAnyFor(collection);
  }

  /** For each id, whether the source's document has ever stood in another database too. */
  async areKnown(collection: string, ids: readonly RawValue[]): Promise<boolean[]> {
    return (await this.source.of(collection, ids)).map(Boolean);
  }

  /** For each id, the latest content that both databases descend from. */
  async basesOf(collection: string, ids: readonly RawValue[]): Promise<(string | undefined)[]> {
    const [ours, theirs] = await this.rowsOf(collection, ids);
    return ids.map((_, index) => {
      const moves = new Set(theirs[index]?.history.map(({ move }) => move));
      return ours[index]?.history.findLast(({ move }) => moves.has(move))?.content;
    });
  }

  /** The target inherits the source's history, so that a third region can find its base too. */
  async record(collection: string, move: string, at: number, all: Agreed[]): Promise<void> {
    const ids = all.map(({ id }) => id);
    const [ours, theirs] = await this.rowsOf(collection, ids);
    const ofSource = all.map(({ content }, index) =>
      historyOf(ours[index]?.history ?? [], { move, at, content }),
    );
    const ofTarget = all.map(({ wasInTarget }, index) => {
      const own = (wasInTarget && theirs[index]?.history) || [];
      return historyOf([...own, ...ofSource[index]!], ofSource[index]!.at(-1)!);
    });
    await this.source.set(collection, ids, (index) => ({ history: ofSource[index]! }));
    await this.target.set(collection, ids, (index) => ({ history: ofTarget[index]! }));
  }

  private rowsOf(
    collection: string,
    ids: readonly RawValue[],
  ): Promise<[(Row | undefined)[], (Row | undefined)[]]> {
    return Promise.all([this.source.of(collection, ids), this.target.of(collection, ids)]);
  }
}

/** `latest` comes last whatever the workers' clocks say. */
function historyOf(earlier: readonly Agreement[], latest: Agreement): Agreement[] {
  const byMove = new Map(earlier.map((one) => [one.move, one]));
  byMove.delete(latest.move);
  const older = [...byMove.values()].sort((a, b) => a.at - b.at);
  const at = Math.max(latest.at, (older.at(-1)?.at ?? 0) + 1);
  return [...older, { ...latest, at }].slice(-LONGEST_HISTORY);
}
