// The checks that need the documents as they will be written. Most collections need none.
import { idOf, showValue, valuesAt } from '../../bson/identity.js';
import { BsonType } from '../../bson/walker.js';
import type { Warning } from '../../report.js';
import { Refusal } from '../../runtime/errors.js';
import { SpillMap } from '../ids/spill-map.js';
import { listIndexes } from '../mongo/catalog.js';
import { checkOwnerIsInMetaField } from '../mongo/time-series.js';
import { linkedKeysOf } from '../ownership/links.js';
import { eachCollection } from '../work/each-collection.js';
import { Meter } from '../work/meter.js';
import { Expiry, refuseShorterLifetime } from '../write/expiry.js';
import { checkCanJoin } from '../write/join.js';
import { UniqueIndex } from '../write/unique.js';
import { freshRemedy } from './check-fresh.js';
import { checkPairCanBeWritten, type Checking } from './check-incoming.js';
import type { ImportPair } from './context.js';
import { listedBy, noteListed } from './note-existing.js';
import {
  heldAt,
  holdsRecognisableId,
  isContested,
  noteReturned,
  settleTakenIds,
} from './taken-ids.js';

/** What expires within this time is as good as lost on arrival. */
const AT_ONCE_MS = 60 * 60 * 1000;

interface Checks extends ImportPair {
  checksIds: boolean;
  checksJoins: boolean;
  unique: UniqueIndex[];
}

/** `unsettled` are the pairs with ids that are not judged yet. */
export async function checkRewritten(
  context: Checking,
  pairs: readonly ImportPair[],
  unsettled: ReadonlySet<ImportPair>,
): Promise<void> {
  const { work, quick, rewriter } = context;
  const all = await eachCollection(pairs, work, (pair) =>
    checksFor(context, pair, unsettled.has(pair)),
  );
  const toCheck = all.flatMap((checks) => checks ?? []);
  const meter = new Meter(work, 'check', toCheck);
  await using proposed = new SpillMap();
  await eachCollection(toCheck, work, (checks) => checkPair(context, checks, proposed, meter));
  if (quick) return;
  await eachCollection(pairs, work, (pair) => checkPairCanBeWritten(context, pair));
  await checkLinkedKeys(context, pairs);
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
  context: Checking,
  pair: ImportPair,
  isUnsettled: boolean,
): Promise<Checks | undefined> {
  const { quick, users } = context;
  const { to, exists } = pair;
  const checksIds = isUnsettled && isContested(context, pair);
  const specs = exists ? await listIndexes(context.target.db, to) : [];
  const unique = UniqueIndex.among(to, specs).filter(
    (index) => !quick || !(index.isPerTenant || to.claim.parents.length > 0),
  );
  const checksJoins = to.claim.role === 'users' && users.some(({ existing }) => existing);
  const hasAny = checksIds || checksJoins || unique.length > 0 || to.type === 'timeseries';
  return hasAny ? { ...pair, checksIds, checksJoins, unique } : undefined;
}

async function checkPair(
  context: Checking,
  pair: Checks,
  proposed: SpillMap,
  meter: Meter,
): Promise<void> {
  const { target, request, ids, users, quick, rewriter } = context;
  const { to, checksIds, checksJoins, unique } = pair;
  // A restored user whose id is a counter is recognised by the address.
  const needsAddress = request.mode === 'restore' && to.claim.role === 'users';
  const keysOnly = unique.length === 0 && !checksJoins && !needsAddress && to.type !== 'timeseries';
  const batches = pair.from.read({ keysOnly, unusualIdsOnly: keysOnly && quick });
  for await (const batch of meter.pass(pair.name, batches)) {
    const rewritten = rewriter.rewrite(pair, batch);
    let { inserts } = rewritten;
    if (checksJoins) checkCanJoin(to, rewritten.joins, users);
    if (request.mode === 'restore') inserts = await noteReturned(context, pair, inserts, ids);
    checkOwnerIsInMetaField(to, inserts);
    if (checksIds) {
      const candidates = inserts.map(idOf).filter((id) => !quick || !holdsRecognisableId(id));
      await settleTakenIds(context, pair, candidates, ids, proposed);
    }
    for (const index of unique) {
      const isFinal = (document: Buffer): boolean =>
        !index.valuesOf(document).some(holdsRecognisableId);
      await index.check(target.db, quick ? inserts.filter(isFinal) : inserts, (some) =>
        freshRemedy(context, pair, index.paths, some),
      );
    }
  }
}

/**
 * Where a rule points to a field other than `_id`, two documents with one value there would leave
 * the owner of their children in doubt: the neighbour's children as well as the new tenant's.
 */
async function checkLinkedKeys(context: Checking, pairs: readonly ImportPair[]): Promise<void> {
  const { tenantData, work, rewriter } = context;
  const keyless = [...tenantData.claimable, ...pairs.map(({ to }) => to)].filter(
    ({ claim }) => claim.scope.fields.length === 0,
  );
  const keysOf = ({ to }: ImportPair): string[] => linkedKeysOf(to.name, keyless);
  const contested = pairs.filter((pair) => pair.exists && keysOf(pair).length > 0);
  await eachCollection(contested, work, async (pair) => {
    const fields = keysOf(pair);
    for await (const batch of pair.from.read({ keysOnly: true, fields })) {
      const { inserts } = rewriter.rewrite(pair, batch);
      for (const path of fields) {
        const values = inserts.flatMap((document) => valuesAt(document, path));
        const present = values.filter(({ type }) => type !== BsonType.null);
        const [taken] = await heldAt(context, pair, path, present);
        if (!taken) continue;
        const remedy = freshRemedy(context, pair, [path], inserts) ?? 'Change one of the two.';
        throw new Refusal(
          'id_collision',
          `A rule of the profile points to "${path}", and a document in the target has the same value there. ${remedy}`,
          { details: `The value is ${showValue(taken)}.` },
        );
      }
    }
  });
}

/**
 * Refuses a target that would remove at once what the source keeps. One that only removes it sooner
 * is a warning: unlike a move, an import leaves its source as it is.
 */
export async function checkLifetimes(
  { target, work, rewriter }: Checking,
  pairs: readonly ImportPair[],
): Promise<Warning[]> {
  const causes = new Map<string, string>();
  const existing = pairs.filter(({ exists }) => exists);
  await eachCollection(existing, work, async (pair) => {
    const { name, from, to } = pair;
    const source = Expiry.of(target.db, pair.options, pair.indexes);
    const stricter = Expiry.of(target.db, to.options, await listIndexes(target.db, to)).beyond(
      source,
    );
    if (stricter.isNone) return;
    for await (const batch of new Meter(work, 'check', [pair]).pass(name, from.read())) {
      const { inserts } = rewriter.rewrite(pair, batch);
      const cause = await stricter.cutsShort(source, inserts);
      if (!cause) continue;
      refuseShorterLifetime(await stricter.cutsShort(source, inserts, Date.now() + AT_ONCE_MS));
      causes.set(to.name, cause);
    }
  });
  return [...causes]
    .sort()
    .map(([name, cause]) => ({ code: 'shorter_lifetime', message: `"${name}": ${cause}` }));
}
