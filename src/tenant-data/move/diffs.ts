// One document on both sides.
import { equalityKey, idOf } from '../../bson/identity.js';
import type { RawValue } from '../../bson/walker.js';
import { findAmong } from '../mongo/cursor.js';
import type { ReadOptions } from '../ownership/tenant-data.js';
import { isRemoved, UNOWNED, type Judged, type Verdict } from '../ownership/verdict.js';
import type { Pair, Sides, Stored } from './databases.js';
import { Forecast } from './forecast.js';
import type { Joined } from './record.js';

export interface Twin {
  id: RawValue;
  /** The source's document, if it is the tenant's. */
  source?: Judged;
  /** Unless that is left behind: the same without its neighbours' parts, which never leave the region. */
  wanted?: Buffer;
  /** Whose it would be in the target. For a child, that depends on its parents there. */
  arrival?: Verdict;
  /** Whatever holds the id in the target. */
  stored?: Stored;
  /** The content that both sides last agreed on, in an earlier move. */
  base?: string;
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
export async function twinsOf(
  sides: Sides,
  pair: Pair,
  documents: readonly Buffer[],
  inSource?: ReadOptions,
): Promise<Twin[]> {
  return withTwins(sides, pair, await sides.ownAmong(pair, documents, inSource));
}

export async function withTwins(
  sides: Sides,
  pair: Pair,
  own: readonly Judged[],
  inTarget?: ReadOptions,
): Promise<Twin[]> {
  const { ownership } = sides.source;
  const twins = own.map((source): Twin => {
    const { document, leftBehind } = source;
    const wanted = leftBehind ? undefined : ownership.withoutNeighbours(pair.from.claim, document);
    return { id: idOf(document), source, wanted };
  });
  const moving = twins.filter(({ wanted }) => wanted);
  await judgeArrivals(sides, pair, moving, inTarget);
  await readStored(sides, pair, twins, inTarget);

  const meeting = moving.filter(({ stored, arrival }) =>
    stored ? !stored.isCopy : arrival!.isKept,
  );
  const ids = meeting.map(({ id }) => id);
  const bases = await sides.agreements.basesOf(pair.name, ids);
  meeting.forEach((twin, index) => (twin.base = bases[index]));
  return twins;
}

export async function readStored(
  sides: Sides,
  pair: Pair,
  twins: readonly Twin[],
  how?: ReadOptions,
): Promise<void> {
  const ids = twins.map(({ id }) => id);
  const byId = new Map<string, Stored>();
  for await (const batch of storedAmong(sides, pair, ids, how)) {
    for (const stored of batch) byId.set(equalityKey(idOf(stored.document)), stored);
  }
  for (const twin of twins)
    twin.stored = byId.size > 0 ? byId.get(equalityKey(twin.id)) : undefined;
}

export async function* storedAmong(
  sides: Sides,
  pair: Pair,
  ids: readonly RawValue[],
  how?: ReadOptions,
): AsyncGenerator<Stored[]> {
  if (!sides.target.get(pair.name)) return;
  const { db } = sides.target;
  const read = (query: object): AsyncIterable<Buffer[]> =>
    findAmong(db, pair.name, '_id', ids, query);
  for await (const batch of how?.snapshot?.read(pair.name, read) ?? read({})) {
    const stored = await sides.judgeStored(pair, batch, how);
    yield sides.record ? stored : await asTheyWillBe(sides, pair, stored);
  }
}

/** Before the move, whatever is no part of a stale copy was there first, and may gain the tenant. */
async function asTheyWillBe(sides: Sides, { to }: Pair, stored: Stored[]): Promise<Stored[]> {
  const documents = stored.map(({ document }) => document);
  const verdicts = await new Forecast(sides).verdictsOn(to, documents);
  return stored.map((one, index) =>
    isRemoved(one) ? one : { ...one, ...verdicts[index]!, isKept: true },
  );
}

async function judgeArrivals(
  sides: Sides,
  { to }: Pair,
  twins: readonly Twin[],
  how?: ReadOptions,
): Promise<void> {
  const wantedOf = (some: readonly Twin[]): Buffer[] => some.map(({ wanted }) => wanted!);
  const forecast = new Forecast(sides);
  const judge = sides.record ? sides.target.judgeFor({ ...how, ...sides.inTarget }) : forecast;
  const arrivals = await judge.verdictsOn(to, wantedOf(twins));
  twins.forEach((twin, index) => (twin.arrival = arrivals[index]!));

  // A child may only be ahead of the parent that will make it the tenant's.
  const foreign = sides.record ? twins.filter((one) => one.arrival!.standing === 'foreign') : [];
  const later = foreign.length > 0 ? await forecast.verdictsOn(to, wantedOf(foreign)) : [];
  foreign.forEach((twin, index) => {
    if (later[index]!.standing !== 'foreign') twin.arrival = UNOWNED;
  });
}
