// Tells one tenant's documents from the rest of a dump.
import type { DumpCollection, DumpMetadata } from '../../archive/dump.js';
import type { Accounting, Warning } from '../../report.js';
import { checkStorable } from '../mongo/storable.js';
import { refuseUnaccounted, type Accepting } from '../ownership/accounting/account.js';
import { DocumentCounts } from '../ownership/accounting/document-counts.js';
import { accountForDump } from '../ownership/accounting/dump-ledger.js';
import type { Judge } from '../ownership/judge.js';
import { stamped } from '../ownership/membership.js';
import { isNeighboursRecord, type ClaimedCollection } from '../ownership/ownership.js';
import { isOwn, type LeftBehind, type Verdict } from '../ownership/verdict.js';
import type { Work } from '../work/work.js';
import { profileMismatch } from './dump-tenant.js';
import type { SourceCollection } from './source.js';

export type Claimed = DumpCollection & ClaimedCollection;

/** What one whole read of a collection has passed over. */
interface Tally {
  read: number;
  left: number;
  unowned: number;
  foreign: number;
  leftBehind: DocumentCounts<{ reason: LeftBehind }>;
}

export class Sieve {
  private readonly tallies = new Map<string, Tally>();

  constructor(
    private readonly judge: Judge,
    private readonly metadata: DumpMetadata,
  ) {}

  sifted(collection: Claimed): SourceCollection {
    const tally = (): Tally | undefined => this.tallies.get(collection.name);
    return {
      ...collection,
      documents: 0,
      get left() {
        return tally()?.left;
      },
      read: () => this.read(collection),
      isOwnerless: () => {
        const { left = 0, unowned } = tally() ?? {};
        return Promise.resolve(left > 0 && left === unowned && !collection.claim.parents[0]);
      },
    };
  }

  /** Once every collection has been read: what there is to say of the documents that were left. */
  async account(
    all: readonly Claimed[],
    accepting: Accepting,
    work: Work,
  ): Promise<{ accounting?: Accounting; warnings: Warning[] }> {
    const tallies = [...this.tallies];
    // Our own archive was accounted for when it was made. What is left of it is a change of profile.
    const withUnowned = (this.metadata.purpose ? [] : all).flatMap((collection) => {
      const { unowned = 0, read } = this.tallies.get(collection.name) ?? {};
      const isWanted = collection.claim.kind === 'global' || unowned > 0;
      return isWanted ? { ...collection, isUncovered: unowned === read } : [];
    });
    const reading = {
      collections: all.filter(({ name }) => this.tallies.has(name)),
      withUnowned,
      hasNeighbours: tallies.some(([, { foreign }]) => foreign > 0),
    };
    const found = await accountForDump(this.judge, reading, work);
    const leftBehind = tallies.flatMap(([collection, tally]) =>
      tally.leftBehind.findings.map((finding) => ({ collection, ...finding })),
    );
    const accounting = { ...found, leftBehind };
    refuseUnaccounted(accounting, this.judge.ownership.profile, accepting);

    const warnings = tallies.flatMap(([name, { unowned, foreign }]) => {
      const message = `By today's tenancy profile, ${unowned + foreign} documents of "${name}" in the archive are not the tenant's. They were left.`;
      return this.metadata.purpose && unowned + foreign > 0
        ? { code: 'profile_changed', message }
        : [];
    });
    return { accounting, warnings };
  }

  private async *read(collection: Claimed): AsyncGenerator<Buffer[]> {
    const tally: Tally = {
      read: 0,
      left: 0,
      unowned: 0,
      foreign: 0,
      leftBehind: new DocumentCounts(),
    };
    this.tallies.set(collection.name, tally);
    for await (const batch of collection.read()) {
      const own: Buffer[] = [];
      for (const judged of await this.judge.judged(collection, batch)) {
        const taken = this.take(collection, judged.document, judged);
        if (taken) own.push(taken);
        else if (judged.leftBehind) tally.leftBehind.add([{ reason: judged.leftBehind }]);
        else tally[judged.standing === 'unowned' ? 'unowned' : 'foreign']++;
      }
      checkStorable(collection, own);
      tally.read += batch.length;
      tally.left += batch.length - own.length;
      // An empty batch still lets the reader see a cancel while it passes over neighbours.
      yield own;
    }
  }

  private take({ claim }: Claimed, document: Buffer, verdict: Verdict): Buffer | undefined {
    const { purpose, profile, tenantCode } = this.metadata;
    if (claim.kind === 'namespaced') return this.judge.ownership.asOwn(claim, document);
    if (verdict.leftBehind || isNeighboursRecord(claim, document)) return undefined;
    if (isOwn(verdict)) return document;
    if (claim.parents.length > 0) return undefined;
    // With no record of the profile that chose it, nothing says that leaving it is a correction.
    if (purpose && profile === undefined && this.judge.ownership.profile.version === 1)
      throw profileMismatch();
    // The dump says that it is this tenant's, so a document with no owner is the tenant's too.
    const isVouchedFor = !purpose && tenantCode !== undefined && claim.scope.fields.length > 0;
    return isVouchedFor && verdict.standing === 'unowned'
      ? stamped(claim.scope, document)
      : undefined;
  }
}
