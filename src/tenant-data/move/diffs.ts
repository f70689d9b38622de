// One document in both databases.
import { collect } from '../../bson/batches.js';
import { equalityKey, idKeyOf, idOf } from '../../bson/identity.js';
import type { RawValue } from '../../bson/walker.js';
import type { ReadOptions } from '../ownership/tenant-data.js';
import { isRemoved, UNOWNED, type Judged, type Verdict } from '../ownership/verdict.js';
import type { Pair } from '../write/pair.js';
import type { MoveDatabases, Stored } from './databases.js';
import { Forecast } from './forecast.js';
import type { Joined } from './record.js';

export interface DocumentDiff {
  id: RawValue;
  /** The source's document, if it is the tenant's. */
  source?: Judged;
  /** Unless that is left behind: the same without its neighbours' parts, which never leave the region. */
  wanted?: Buffer;
  /** Whose it would be in the target. For a child, that depends on its parents there. */
  arrival?: Verdict;
  /** Whatever holds the id in the target. */
  stored?: Stored;
  /** The content that both databases last agreed on, in an earlier move. */
  base?: string;
  /** The migration for which the target's tenants could not read the source's content. */
  unreadableFor?: string;
  /** Where the source no longer has it: whose the target's document would be there. */
  former?: Verdict;
}

/** `joined` is to be recorded first. With `wait`, a parent has yet to arrive, and will bring it. */
export type Action = { joined?: Joined } & (
  | { kind: 'none' | 'wait' }
  | { kind: 'insert'; after: Buffer }
  | { kind: 'replace'; before: Buffer; after: Buffer }
  | { kind: 'remove'; before: Buffer }
  /** The document stays whatever happens, since others have a part in it. */
  | { kind: 'amend'; before: Buffer; after: Buffer }
);

/** The tenant's own among the source's documents, each beside what the target has. */
export async function diffsOf(
  databases: MoveDatabases,
  pair: Pair,
  documents: readonly Buffer[],
  inSource?: ReadOptions,
): Promise<DocumentDiff[]> {
  return diffsOfOwn(databases, pair, await databases.ownAmong(pair, documents, inSource));
}

export async function diffsOfOwn(
  databases: MoveDatabases,
  pair: Pair,
  own: readonly Judged[],
  inTarget?: ReadOptions,
): Promise<DocumentDiff[]> {
  const { ownership } = databases.source;
  const diffs = own.map((source): DocumentDiff => {
    const { document, leftBehind } = source;
    const wanted = leftBehind ? undefined : ownership.withoutNeighbours(pair.from.claim, document);
    return { id: idOf(document), source, wanted };
  });
  const moving = diffs.filter(({ wanted }) => wanted);
  await judgeArrivals(databases, pair, moving, inTarget);
  await readStored(databases, pair, diffs, inTarget);

  const meeting = moving.filter(({ stored, arrival }) =>
    stored ? !stored.isCopy : arrival!.isKept,
  );
  const ids = meeting.map(({ id }) => id);
  const bases = await databases.agreements.basesOf(pair.name, ids);
  meeting.forEach((diff, index) => (diff.base = bases[index]));
  return diffs;
}

export async function readStored(
  databases: MoveDatabases,
  pair: Pair,
  diffs: readonly DocumentDiff[],
  how?: ReadOptions,
): Promise<void> {
  const ids = diffs.map(({ id }) => id);
  const found = await collect(storedAmong(databases, pair, ids, how));
  const byId = new Map(found.map((stored) => [idKeyOf(stored.document), stored]));
  for (const diff of diffs)
    diff.stored = byId.size > 0 ? byId.get(equalityKey(diff.id)) : undefined;
}

export async function* storedAmong(
  databases: MoveDatabases,
  pair: Pair,
  ids: readonly RawValue[],
  how?: ReadOptions,
): AsyncGenerator<Stored[]> {
  if (!databases.target.get(pair.name)) return;
  for await (const batch of databases.target.readByIds(pair.to, ids, how)) {
    const stored = await databases.judgeStored(pair, batch, how);
    yield databases.record ? stored : await asTheyWillBe(databases, pair, stored);
  }
}

/** Before the move, whatever is no part of a stale copy was there first, and may gain the tenant. */
async function asTheyWillBe(
  databases: MoveDatabases,
  { to }: Pair,
  stored: Stored[],
): Promise<Stored[]> {
  const documents = stored.map(({ document }) => document);
  const verdicts = await new Forecast(databases).verdictsOn(to, documents);
  return stored.map((one, index) =>
    isRemoved(one) ? one : { ...one, ...verdicts[index]!, isKept: true },
  );
}

async function judgeArrivals(
  databases: MoveDatabases,
  { to }: Pair,
  diffs: readonly DocumentDiff[],
  how?: ReadOptions,
): Promise<void> {
  const wantedOf = (some: readonly DocumentDiff[]): Buffer[] => some.map(({ wanted }) => wanted!);
  const forecast = new Forecast(databases);
  const judge = databases.record
    ? databases.target.judgeFor({ ...how, ...databases.inTarget })
    : forecast;
  const arrivals = await judge.verdictsOn(to, wantedOf(diffs));
  diffs.forEach((diff, index) => (diff.arrival = arrivals[index]!));

  // A child may only be ahead of the parent that will make it the tenant's.
  const foreign = databases.record
    ? diffs.filter((one) => one.arrival!.standing === 'foreign')
    : [];
  const later = foreign.length > 0 ? await forecast.verdictsOn(to, wantedOf(foreign)) : [];
  foreign.forEach((diff, index) => {
    if (later[index]!.standing !== 'foreign') diff.arrival = UNOWNED;
  });
}
