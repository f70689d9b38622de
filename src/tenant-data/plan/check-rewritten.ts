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
import { checkRouteCanBeWritten } from './check-incoming.js';
import type { ImportContext, Route } from './context.js';
import { checkLinkedKeys } from './linked-keys.js';
import { listedBy, noteListed } from './note-existing.js';
import { holdsRecognisableId, isContested, noteReturned, settleTakenIds } from './taken-ids.js';
import type { UserDecision } from './users.js';

interface Decided {
  ids: IdMap;
  users: readonly UserDecision[];
  rewriter: Rewriter;
  quick: boolean;
  /** The routes with ids that are not judged yet. */
  unsettled: ReadonlySet<Route>;
}

interface Checks {
  checksIds: boolean;
  checksJoins: boolean;
  indexes: UniqueIndex[];
}

interface Look extends Decided {
  proposed: SpillMap;
  meter: Meter;
}

export async function checkRewritten(
  context: ImportContext,
  routes: readonly Route[],
  decided: Decided,
): Promise<void> {
  const { work } = context;
  const { quick, rewriter } = decided;
  const checks = new Map<Route, Checks>();
  await eachCollection(routes, work, async (route) => {
    const needed = await checksFor(context, route, decided);
    if (needed) checks.set(route, needed);
  });
  const toCheck = routes.filter((route) => checks.has(route));
  const meter = new Meter(work, 'check', toCheck);
  await SpillMap.lend((proposed) =>
    eachCollection(toCheck, work, (route) =>
      checkRoute(context, route, checks.get(route)!, { ...decided, proposed, meter }),
    ),
  );
  if (quick) return;
  await eachCollection(routes, work, (route) =>
    checkRouteCanBeWritten(context, route, rewriter, decided.users),
  );
  await checkLinkedKeys(context, routes, rewriter);
  // Only now is every id settled, and with that what a membership will list.
  const listing = routes.filter((route) => listedBy(context, route).length > 0);
  await eachCollection(listing, work, async (route) => {
    for await (const batch of route.from.read({ keysOnly: true })) {
      const { inserts, joins } = rewriter.rewrite(route, batch);
      await noteListed(context, route, [...inserts, ...joins]);
    }
  });
}

async function checksFor(
  context: ImportContext,
  route: Route,
  { quick, unsettled, users }: Decided,
): Promise<Checks | undefined> {
  const { to, exists } = route;
  const checksIds = unsettled.has(route) && isContested(context, route);
  const specs = exists ? await listIndexes(context.target.db, to) : [];
  const indexes = UniqueIndex.among(to, specs).filter(
    (index) => !quick || !(index.isPerTenant || to.claim.parents.length > 0),
  );
  const checksJoins = to.claim.role === 'users' && users.some(({ existing }) => existing);
  const hasAny = checksIds || checksJoins || indexes.length > 0;
  return hasAny || to.type === 'timeseries' ? { checksIds, checksJoins, indexes } : undefined;
}

async function checkRoute(
  context: ImportContext,
  route: Route,
  { checksIds, checksJoins, indexes }: Checks,
  look: Look,
): Promise<void> {
  const { to } = route;
  // A restored user whose id is a counter is recognised by the address.
  const needsAddress = context.request.mode === 'restore' && to.claim.role === 'users';
  const keysOnly =
    indexes.length === 0 && !checksJoins && !needsAddress && to.type !== 'timeseries';
  const batches = route.from.read({ keysOnly, unusualIdsOnly: keysOnly && look.quick });
  for await (const batch of look.meter.pass(route.name, batches)) {
    const rewritten = look.rewriter.rewrite(route, batch);
    let { inserts } = rewritten;
    if (checksJoins) checkCanJoin(to, rewritten.joins, look.users);
    if (context.request.mode === 'restore')
      inserts = await noteReturned(context, route, inserts, look.ids);
    checkOwnerIsInMetaField(to, inserts);
    if (checksIds) {
      const candidates = inserts.map(idOf).filter((id) => !look.quick || !holdsRecognisableId(id));
      await settleTakenIds(context, route, candidates, look.ids, look.proposed);
    }
    for (const index of indexes) {
      const isFinal = (document: Buffer): boolean =>
        !index.valuesOf(document).some(holdsRecognisableId);
      await index.check(context.target.db, look.quick ? inserts.filter(isFinal) : inserts, (some) =>
        freshRemedy(context, route, index.paths, some),
      );
    }
  }
}
