// A purge makes no safety dump, so it keeps whatever the move did not take along: the collections that
// it left out, the children of a document that was shared then, and what only a later profile gives
// to the tenant.
import { idOf } from '../../bson/identity.js';
import type { Retained, Verification } from '../../report.js';
import { eachCollection } from '../each-collection.js';
import type { Holding, Holdings } from '../holdings.js';
import { hashedKey, type SpillMap } from '../ids/spill-map.js';
import { withRetries } from '../mongo/retries.js';
import type { PastMoves } from '../move/past-moves.js';
import { isOwn, isRemoved, type Judged } from '../ownership/verdict.js';
import { identityOf } from '../time-series.js';
import type { Work } from '../work.js';

export class OnlyCopies {
  private readonly counts = new Map<string, number>();

  /** `asMoved` is the same database under the move's profile, if that was another. */
  constructor(
    private readonly holdings: Holdings,
    private readonly asMoved: Holdings | undefined,
    private readonly past: PastMoves,
    private readonly keys: SpillMap,
  ) {}

  /** Before anything is erased, while every parent is still there. */
  async find(work: Work): Promise<void> {
    const leftOut = await withRetries(work, () =>
      this.past.leftOutBy(this.holdings.ownership.code),
    );
    await eachCollection(this.holdings.claimable, work, async (collection) => {
      const isLeftOut = leftOut.includes(collection.name);
      if (!isLeftOut && !this.asMoved && !(await this.past.leftBehind.hasAnyFor(collection.name)))
        return;
      let count = 0;
      for await (const batch of this.holdings.readErasable(collection)) {
        const found = isLeftOut ? batch : await this.among(collection, batch);
        for (const { document } of found) this.keys.set(keyOf(collection, document));
        count += found.length;
        await work.pace?.(0);
      }
      if (count > 0) this.counts.set(collection.name, count);
    });
  }

  has(collection: Holding, document: Buffer): boolean {
    return this.areIn(collection.name) && this.keys.has(keyOf(collection, document));
  }

  areIn(collection: string): boolean {
    return this.counts.has(collection);
  }

  get retained(): Retained[] {
    return [...this.counts]
      .map(([collection, count]): Retained => ({ collection, count, reason: 'left_behind' }))
      .sort((a, b) => a.collection.localeCompare(b.collection));
  }

  /** The verification without the findings that are only of documents kept on purpose. */
  async excuse(verification: Verification): Promise<Verification> {
    const findings: Verification['findings'] = [];
    for (const finding of verification.findings) {
      const isExcused =
        finding.kind !== 'unreadable' &&
        this.areIn(finding.collection) &&
        !(await this.holdsOthers(this.holdings.get(finding.collection)!));
      if (!isExcused) findings.push(finding);
    }
    return { ...verification, passed: findings.length === 0, findings };
  }

  private async among(collection: Holding, batch: readonly Judged[]): Promise<Judged[]> {
    const documents = batch.map(({ document }) => document);
    const ids = collection.type === 'collection' ? documents.map(idOf) : [];
    const marks = await this.past.leftBehind.of(collection.name, ids);
    const earlier = this.asMoved?.get(collection.name);
    const verdicts = earlier && (await this.asMoved!.judge(earlier, documents));
    return batch.filter(
      (one, index) => (marks[index] && isRemoved(one)) || (verdicts && !isOwn(verdicts[index])),
    );
  }

  private async holdsOthers(collection: Holding): Promise<boolean> {
    for await (const batch of this.holdings.read(collection, { thorough: true })) {
      if (batch.some((document) => !this.has(collection, document))) return true;
    }
    return false;
  }
}

function keyOf(collection: Holding, document: Buffer): Buffer {
  const parts = [`${collection.name}\0`, identityOf(collection, document)];
  return hashedKey(Buffer.concat(parts.map((part) => Buffer.from(part))));
}
