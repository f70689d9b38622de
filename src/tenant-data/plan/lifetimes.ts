import type { Warning } from '../../report.js';
import { listIndexes } from '../mongo/catalog.js';
import type { Rewriter } from '../transform/rewriter.js';
import { eachCollection } from '../work/each-collection.js';
import { Meter } from '../work/meter.js';
import { Expiry, refuseShorterLifetime } from '../write/expiry.js';
import type { ImportContext, ImportPair } from './context.js';

/** What expires within this time is as good as lost on arrival. */
const AT_ONCE_MS = 60 * 60 * 1000;

/**
 * Refuses a target that would remove at once what the source keeps. One that only removes it sooner
 * is a warning: unlike a move, an import leaves its source as it is.
 */
export async function checkLifetimes(
  { target, work }: ImportContext,
  pairs: readonly ImportPair[],
  rewriter: Rewriter,
): Promise<Warning[]> {
  const causes = new Map<string, string>();
  const existing = pairs.filter(({ exists }) => exists);
  await eachCollection(existing, work, async (pair) => {
    const { name, from, to } = pair;
    const source = Expiry.of(pair, pair.indexes);
    const stricter = Expiry.of(to, await listIndexes(target.db, to)).beyond(source);
    if (stricter.isNone) return;
    for await (const batch of new Meter(work, 'check', [pair]).pass(name, from.read())) {
      const { inserts } = rewriter.rewrite(pair, batch);
      const cause = stricter.cutsShort(source, inserts);
      if (!cause) continue;
      refuseShorterLifetime(stricter.cutsShort(source, inserts, Date.now() + AT_ONCE_MS));
      causes.set(to.name, cause);
    }
  });
  return [...causes]
    .sort()
    .map(([name, cause]) => ({ code: 'shorter_lifetime', message: `"${name}": ${cause}` }));
}
