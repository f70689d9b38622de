// Reads the target back. Where its digest equals the digest of what was written, that is the
// proof. Anywhere else, the source is rewritten once more and compared document by document.
import { isDeepStrictEqual } from 'node:util';
import { getField } from '../../bson/edit.js';
import { showValue } from '../../bson/identity.js';
import type { Finding } from '../../report.js';
import { KEY_BYTES } from '../ids/key-table.js';
import { hashedKey, SpillMap } from '../ids/spill-map.js';
import { indexName, listIndexes } from '../mongo/catalog.js';
import { asStored, identityOf } from '../mongo/time-series.js';
import { ownEntriesOf } from '../ownership/membership.js';
import type { ImportContext, ImportPair } from '../plan/context.js';
import type { Rewriter } from '../transform/rewriter.js';
import { withinLimit } from '../work/work.js';
import type { Checkpoint } from '../write/checkpoints.js';
import { Expiry } from '../write/expiry.js';
import { isEquivalent, normalised } from '../write/index-specs.js';
import { Findings } from './findings.js';
import { readTarget, type ReadBack } from './read-back.js';

/** The first byte of what is kept for each expected document. The rest is a hash of its content. */
const INSERTED = 1;
const JOINED = 2;
const SEEN = 3;

export interface Comparison {
  findings: Finding[];
  expired: number;
}

export async function compareCollection(
  context: ImportContext,
  pair: ImportPair,
  written: Checkpoint,
  readBack: ReadBack,
  withRewriter: <T>(use: (rewriter: Rewriter) => Promise<T>) => Promise<T>,
): Promise<Comparison> {
  const findings = new Findings(pair.to.name);
  if (!pair.exists || pair.to.type !== pair.from.type) {
    findings.add('missing_collection');
    return { findings: findings.list(), expired: 0 };
  }

  const indexes = await listIndexes(context.target.db, pair.to);
  for (const { spec: wanted } of pair.indexes.map(normalised)) {
    const isExcused = written.indexes?.excused.includes(indexName(wanted));
    if (!isExcused && !indexes.some((spec) => isEquivalent(wanted, spec))) {
      findings.add('missing_index', () => indexName(wanted));
    }
  }

  let expired = 0;
  if (!isDeepStrictEqual(await readBack.digestOf(pair), written.inserted)) {
    expired = await withRewriter((rewriter) => {
      const comparer = new Comparer(context, pair, rewriter, findings);
      return SpillMap.lend((expected) => comparer.run(expected, indexes));
    });
  }
  return { findings: findings.list(), expired };
}

class Comparer {
  private readonly state = Buffer.alloc(KEY_BYTES);

  constructor(
    private readonly context: ImportContext,
    private readonly pair: ImportPair,
    private readonly rewriter: Rewriter,
    private readonly findings: Findings,
  ) {}

  /** Returns how many documents have expired. */
  async run(expected: SpillMap, indexes: readonly Buffer[]): Promise<number> {
    let unseen = 0;
    for await (const [document, kind] of this.rewritten()) {
      const key = this.keyOf(document);
      if (!expected.has(key)) unseen++;
      expected.set(key, this.contentOf(document, kind));
    }

    const { state } = this;
    for await (const batch of readTarget(this.context, this.pair)) {
      await this.context.work.pace?.(batch.length);
      for (const document of batch) {
        const key = this.keyOf(document);
        if (!expected.get(key, state) || state[0] === SEEN) {
          this.findings.add('extra', () => shownId(document));
          continue;
        }
        if (!state.equals(this.contentOf(document, state[0]!)))
          this.findings.add('different', () => shownId(document));
        const path =
          state[0] === INSERTED ? this.context.oldIds?.pathIn(this.pair, document) : undefined;
        if (path !== undefined)
          this.findings.add('old_id', () => `${shownId(document)} at ${path}`);
        expected.set(key, state.fill(SEEN));
        unseen--;
      }
    }

    const { hasExpired } = Expiry.of(this.pair.to, indexes);
    let expired = 0;
    for await (const [document] of unseen > 0 ? this.rewritten() : []) {
      if (expected.get(this.keyOf(document), state) && state[0] === SEEN) continue;
      if (hasExpired(document)) expired++;
      else this.findings.add('missing', () => shownId(document));
    }
    return expired;
  }

  private async *rewritten(): AsyncGenerator<[document: Buffer, kind: number]> {
    const { work } = this.context;
    for await (const batch of this.pair.from.read()) {
      for (const piece of withinLimit(batch, work)) {
        await work.pace?.(piece.length);
        work.signal.throwIfAborted();
        const { inserts, joins } = this.rewriter.rewrite(this.pair, piece);
        for (const document of inserts) yield [document, INSERTED];
        for (const document of joins) yield [document, JOINED];
      }
    }
  }

  private keyOf(document: Buffer): Buffer {
    return hashedKey(identityOf(this.pair.to, document));
  }

  /** Of a shared document, only the tenant's own entries are ours to judge. */
  private contentOf(document: Buffer, kind: number): Buffer {
    const { to } = this.pair;
    const content =
      kind === JOINED ? ownEntriesOf(to.claim.scope, document) : asStored(to, document);
    return hashedKey(content).fill(kind, 0, 1);
  }
}

function shownId(document: Buffer): string {
  return showValue(getField(document, '_id'));
}
