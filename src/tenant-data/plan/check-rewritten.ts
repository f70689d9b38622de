// The checks that need the documents as they will be written. Most collections need none.
import { idOf } from '../../bson/identity.js';
import type { IdMap } from '../ids/id-map.js';
import { SpillMap } from '../ids/spill-map.js';
import { listIndexes } from '../mongo/catalog.js';
import { checkOwnerIsInMetaField } from '../mongo/time-series.js';
import type { Rewriter } from '../transform/rewriter.js';
import { eachCollection } from '../work/each-collection.js';
import { Meter } from '../work/meter.js';
import { checkCanJoin } from '../write/join.js';
import { UniqueIndex } from '../write/unique.js';
import { freshRemedy } from './check-fresh.js';
import { checkPairCanBeWritten } from './check-incoming.js';
import type { ImportContext, ImportPair } from './context.js';
import { checkLinkedKeys } from './linked-keys.js';
import { listedBy, noteListed } from './note-existing.js';
import { holdsRecognisableId, isContested, noteReturned, settleTakenIds } from './taken-ids.js';
import type { UserDecision } from './users.js';

interface Decided {
  ids: IdMap;
  users: readonly UserDecision[];
  rewriter: Rewriter;
  quick: boolean;
  /** The pairs with ids that are not judged yet. */
  unsettled: ReadonlySet<ImportPair>;
}

interface Checks {
  checksIds: boolean;
  checksJoins: boolean;
  indexes: UniqueIndex[];
}

interface Checking extends Decided {
  proposed: SpillMap;
  meter: Meter;
}

export async function checkRewritten(
  context: ImportContext,
  pairs: readonly ImportPair[],
  decided: Decided,
): Promise<void> {
  const { work } = context;
  const { quick, rewriter } = decided;
  const checks = new Map<ImportPair, Checks>();
  await eachCollection(pairs, work, async (pair) => {
    const needed = await checksFor(context, pair, decided);
    if (needed) checks.set(pair, needed);
  });
  const toCheck = pairs.filter((pair) => checks.has(pair));
  const meter = new Meter(work, 'check', toCheck);
  await SpillMap.lend((proposed) =>
    eachCollection(toCheck, work, (pair) =>
      checkPair(context, pair, checks.get(pair)!, { ...decided, proposed, meter }),
    ),
  );
  if (quick) return;
  await eachCollection(pairs, work, (pair) =>
    checkPairCanBeWritten(context, pair, rewriter, decided.users),
  );
  await checkLinkedKeys(context, pairs, rewriter);
  // Only now is every id settled, and with that what a membership will list.
  const listing = pairs.filter((pair) => listedBy(context, pair).length > 0);
  await eachCollection(listing, work, async (pair) => {
    for await (const batch of pair.from.read({ keysOnly: true })) {
      const { inserts, joins } = rewriter.rewrite(pair, batch);
      await noteListed(context, pair, [...inserts, ...joins]);
    }
  });
}

async function checksFor(
  context: ImportContext,
  pair: ImportPair,
  { quick, unsettled, users }: Decided,
): Promise<Checks | undefined> {
  const { to, exists } = pair;
  const checksIds = unsettled.has(pair) && isContested(context, pair);
  const specs = exists ? await listIndexes(context.target.db, to) : [];
  const indexes = UniqueIndex.among(to, specs).filter(
    (index) => !quick || !(index.isPerTenant || to.claim.parents.length > 0),
  );
  const checksJoins = to.claim.role === 'users' && users.some(({ existing }) => existing);
  const hasAny = checksIds || checksJoins || indexes.length > 0;
  return hasAny || to.type === 'timeseries' ? { checksIds, checksJoins, indexes } : undefined;
}

async function checkPair(
  context: ImportContext,
  pair: ImportPair,
  { checksIds, checksJoins, indexes }: Checks,
  checking: Checking,
): Promise<void> {
  const { to } = pair;
  // A restored user whose id is a counter is recognised by the address.
  const needsAddress = context.request.mode === 'restore' && to.claim.role === 'users';
  const keysOnly =
    indexes.length === 0 && !checksJoins && !needsAddress && to.type !== 'timeseries';
  const batches = pair.from.read({ keysOnly, unusualIdsOnly: keysOnly && checking.quick });
  for await (const batch of checking.meter.pass(pair.name, batches)) {
    const rewritten = checking.rewriter.rewrite(pair, batch);
    let { inserts } = rewritten;
    if (checksJoins) checkCanJoin(to, rewritten.joins, checking.users);
    if (context.request.mode === 'restore')
      inserts = await noteReturned(context, pair, inserts, checking.ids);
    checkOwnerIsInMetaField(to, inserts);
    if (checksIds) {
      const candidates = inserts
        .map(idOf)
        .filter((id) => !checking.quick || !holdsRecognisableId(id));
      await settleTakenIds(context, pair, candidates, checking.ids, checking.proposed);
    }
    for (const index of indexes) {
      const isFinal = (document: Buffer): boolean =>
        !index.valuesOf(document).some(holdsRecognisableId);
      await index.check(
        context.target.db,
        checking.quick ? inserts.filter(isFinal) : inserts,
        (some) => freshRemedy(context, pair, index.paths, some),
      );
    }
  }
}
