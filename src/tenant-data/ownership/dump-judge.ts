import type { DumpCollection } from '../../archive/dump.js';
import { int32At, setInt32At, type RawValue } from '../../bson/walker.js';
import { namesOf } from '../ids/forms.js';
import { KEY_BYTES } from '../ids/key-table.js';
import { hashedKey, SpillMap } from '../ids/spill-map.js';
import type { Work } from '../work/work.js';
import { withVerdict } from './database-judge.js';
import { Judge, type Holders, type Judging } from './judge.js';
import { idsAt, type IdPath } from './links.js';
import type { ClaimedCollection, Ownership } from './ownership.js';
import type { Verdict } from './verdict.js';

export type Readable = ClaimedCollection & Pick<DumpCollection, 'read'>;

/** With this many, it is clear that a document is shared, and who else owns it does not matter. */
const MOST_OWNERS = 3;

/**
 * Judges by what a dump holds. A dump cannot be searched, so the first question about a collection
 * reads it through, and notes the verdict for each id.
 */
export class DumpJudge extends Judge {
  private readonly notes = new SpillMap();
  private readonly passes = new Map<string, Promise<void>>();
  /** A note is a position in this list, which has each set of verdicts once. */
  private readonly distinct: Verdict[][] = [];
  private readonly positions = new Map<string, number>();
  private readonly note = Buffer.alloc(KEY_BYTES);
  private plainJudge: DumpJudge | undefined;

  constructor(
    private readonly dump: { ownership: Ownership; collections: readonly Readable[] },
    private readonly work: Work,
    judging?: Judging,
  ) {
    super(dump.ownership, new Map(dump.collections.map((one) => [one.name, one])), judging);
  }

  /** Removes its files. */
  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.allSettled(this.passes.values());
    await this.notes[Symbol.asyncDispose]();
    await this.plainJudge?.[Symbol.asyncDispose]();
  }

  get plain(): Judge {
    return (this.plainJudge ??= new DumpJudge(this.dump, this.work));
  }

  async holdersOf(place: IdPath, ids: readonly RawValue[]): Promise<Holders> {
    const label = JSON.stringify(place);
    if (ids.length === 0) return new Map();
    if (!this.passes.has(label)) this.passes.set(label, this.noteAll(place, label));
    await this.passes.get(label)!.catch((error: unknown) => {
      this.passes.delete(label);
      throw error;
    });
    return new Map(ids.flatMap(namesOf).map((name) => [name, this.noted(hashedKey(label + name))]));
  }

  private async noteAll(place: IdPath, label: string): Promise<void> {
    const collection = this.dump.collections.find(({ name }) => name === place.collection);
    if (!collection || collection.type === 'view') return;
    for await (const batch of collection.read()) {
      this.work.signal.throwIfAborted();
      const verdicts = await this.verdictsOn(collection, batch);
      batch.forEach((document, index) => {
        for (const name of idsAt(place, document).flatMap(namesOf))
          this.add(hashedKey(label + name), verdicts[index]!);
      });
    }
  }

  private noted(key: Buffer): Verdict[] {
    return this.notes.get(key, this.note) ? this.distinct[int32At(this.note, 0)]! : [];
  }

  private add(key: Buffer, verdict: Verdict): void {
    const earlier = this.noted(key);
    if (verdict.standing === 'foreign' && earlier.length >= MOST_OWNERS) return;
    const verdicts = withVerdict(earlier, verdict);
    const text = JSON.stringify(verdicts);
    if (!this.positions.has(text)) this.positions.set(text, this.distinct.push(verdicts) - 1);
    setInt32At(this.note, 0, this.positions.get(text)!);
    this.notes.set(key, this.note);
  }
}
