// Reads the target back. Where its digest equals the digest of what was written, that is the
// proof. Anywhere else, the source is rewritten once more and compared document by document.
import { isDeepStrictEqual } from 'node:util';
import { getField } from '../../bson/edit.js';
import { showValue } from '../../bson/identity.js';
import type { Finding } from '../../report.js';
import { indexName, listIndexes } from '../mongo/catalog.js';
import { isEquivalent, normalised } from '../mongo/index-specs.js';
import { ownEntriesOf } from '../ownership/membership.js';
import type { ImportContext, ImportPair } from '../plan/context.js';
import type { Rewriter, Rewritten } from '../transform/rewriter.js';
import { withinLimit } from '../work/work.js';
import type { Checkpoint } from '../write/checkpoints.js';
import { Expiry } from '../write/expiry.js';
import { ExpectedDocuments } from './expected.js';
import { Findings } from './findings.js';
import { readTarget, type ReadBack } from './read-back.js';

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

  const isProven = isDeepStrictEqual(await readBack.digestOf(pair), written.inserted);
  if (isProven) return { findings: findings.list(), expired: 0 };
  const expiry = Expiry.of(context.target.db, pair.to.options, indexes);
  await using expected = await ExpectedDocuments.of(pair.to);
  const expired = await withRewriter((rewriter) =>
    compareEach(context, pair, rewriter, expected, expiry, findings),
  );
  return { findings: findings.list(), expired };
}

/** Returns how many documents have expired. */
async function compareEach(
  context: ImportContext,
  pair: ImportPair,
  rewriter: Rewriter,
  expected: ExpectedDocuments,
  expiry: Expiry,
  findings: Findings,
): Promise<number> {
  const { work, oldIds } = context;
  // Of a shared document, only the tenant's own entries are ours to judge.
  const ownEntriesIn = (document: Buffer): Buffer => ownEntriesOf(pair.to.claim.scope, document);
  async function* rewritten(): AsyncGenerator<Rewritten> {
    for await (const batch of pair.from.read()) {
      for (const piece of withinLimit(batch, work)) {
        await work.pace?.(piece.length);
        work.signal.throwIfAborted();
        yield rewriter.rewrite(pair, piece);
      }
    }
  }

  for await (const { inserts, joins } of rewritten()) {
    for (const document of inserts) expected.add(document);
    for (const document of joins) expected.add(document, ownEntriesIn(document));
  }

  for await (const batch of readTarget(context, pair)) {
    await work.pace?.(batch.length);
    for (const document of batch) {
      if (expected.see(document) === 'extra') {
        findings.add('extra', () => shownId(document));
      } else if (expected.hasContent(document)) {
        const path = oldIds?.pathIn(pair, document);
        if (path !== undefined) findings.add('old_id', () => `${shownId(document)} at ${path}`);
      } else if (!expected.hasContent(ownEntriesIn(document))) {
        findings.add('different', () => shownId(document));
      }
    }
  }

  let expired = 0;
  for await (const { inserts, joins } of expected.unseen > 0 ? rewritten() : []) {
    const unseen = [...inserts, ...joins].filter((one) => expected.isUnseen(one));
    const missing = await expiry.lasting(unseen);
    for (const document of missing) findings.add('missing', () => shownId(document));
    expired += unseen.length - missing.length;
  }
  return expired;
}

function shownId(document: Buffer): string {
  return showValue(getField(document, '_id'));
}
