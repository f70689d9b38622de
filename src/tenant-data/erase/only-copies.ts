// A purge makes no safety dump, so it keeps whatever the move did not take along: the collections that
// it left out, the children of a document that was shared then, and what only a later profile gives
// to the tenant.
import { isDeepStrictEqual } from 'node:util';
import { idOf } from '../../bson/identity.js';
import type { Retained, Verification } from '../../report.js';
import { hashedKey, type SpillMap } from '../ids/spill-map.js';
import type { TenantDatabase } from '../mongo/database.js';
import { withRetries } from '../mongo/retries.js';
import { identityOf } from '../mongo/time-series.js';
import type { PastMoves } from '../move/past-moves.js';
import { TenantData, type ClaimedCollection } from '../ownership/tenant-data.js';
import { isOwn, isRemoved, type Judged } from '../ownership/verdict.js';
import { eachCollection, type Order } from '../work/each-collection.js';
import type { Work } from '../work/work.js';
import { wereOverlooked } from './overlooked.js';

const PARENTS_FIRST: Order<ClaimedCollection> = {
  level: ({ claim }) => claim.level,
  isBlocked: () => false,
};

/** The same database under the move's profile if that was another, or the release that moved it. */
type AsMoved = TenantData | 'as_now' | 'by_0.1.1';

export class OnlyCopies {
  private readonly counts = new Map<string, number>();

  private constructor(
    private readonly tenantData: TenantData,
    private readonly asMoved: AsMoved,
    private readonly past: PastMoves,
    private readonly keys: SpillMap,
  ) {}

  /** Call it before anything is erased, while every parent is still there. */
  static async in(
    database: TenantDatabase,
    tenantData: TenantData,
    past: PastMoves,
    keys: SpillMap,
    work: Work,
  ): Promise<OnlyCopies> {
    const asMoved = await asMovedOf(database, tenantData.ownership.code, past, work);
    const onlyCopies = new OnlyCopies(tenantData, asMoved, past, keys);
    await onlyCopies.find(work);
    return onlyCopies;
  }

  private async find(work: Work): Promise<void> {
    const leftOut = await withRetries(work, () =>
      this.past.leftOutBy(this.tenantData.ownership.code),
    );
    const search = async (collection: ClaimedCollection): Promise<void> => {
      const isLeftOut = leftOut.includes(collection.name);
      const isAsNow = !isLeftOut && this.asMoved === 'as_now';
      if (isAsNow && !(await this.past.leftBehind.hasAnyFor(collection.name))) return;
      let count = 0;
      for await (const batch of this.tenantData.readErasable(collection)) {
        const found = isLeftOut ? batch : await this.among(collection, batch);
        for (const { document } of found) this.keys.set(keyOf(collection, document));
        count += found.length;
        await work.pace?.(0);
      }
      if (count > 0) this.counts.set(collection.name, count);
    };
    await eachCollection(this.tenantData.claimable, work, search, PARENTS_FIRST);
  }

  has(collection: ClaimedCollection, document: Buffer): boolean {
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
        !(await this.holdsOthers(this.tenantData.get(finding.collection)!));
      if (!isExcused) findings.push(finding);
    }
    return { ...verification, passed: findings.length === 0, findings };
  }

  private async among(collection: ClaimedCollection, batch: readonly Judged[]): Promise<Judged[]> {
    const ids = collection.type === 'collection' ? batch.map((one) => idOf(one.document)) : [];
    const marks = await this.past.leftBehind.of(collection.name, ids);
    const unseen = await this.unseenByMove(collection, batch);
    return batch.filter((one, index) => (marks[index] && isRemoved(one)) || unseen[index]);
  }

  private async unseenByMove(
    collection: ClaimedCollection,
    batch: readonly Judged[],
  ): Promise<boolean[]> {
    const { asMoved, tenantData } = this;
    if (asMoved === 'as_now') return [];
    if (asMoved === 'by_0.1.1')
      return wereOverlooked(tenantData, collection, batch, (one, parent) => this.has(one, parent));
    const documents = batch.map(({ document }) => document);
    const verdicts = await asMoved.judge(asMoved.get(collection.name) ?? collection, documents);
    return verdicts.map((verdict) => !isOwn(verdict));
  }

  private async holdsOthers(collection: ClaimedCollection): Promise<boolean> {
    for await (const batch of this.tenantData.read(collection, { thorough: true })) {
      if (batch.some((document) => !this.has(collection, document))) return true;
    }
    return false;
  }
}

async function asMovedOf(
  database: TenantDatabase,
  code: string,
  past: PastMoves,
  work: Work,
): Promise<AsMoved> {
  const departure = await withRetries(work, () => past.departureOf(code));
  if (!departure) return database.profile.version === 1 ? 'by_0.1.1' : 'as_now';
  if (isDeepStrictEqual(departure.profile, database.profile)) return 'as_now';
  return TenantData.open(database.under(departure.profile), code, work);
}

function keyOf(collection: ClaimedCollection, document: Buffer): Buffer {
  const parts = [`${collection.name}\0`, identityOf(collection, document)];
  return hashedKey(Buffer.concat(parts.map((part) => Buffer.from(part))));
}
