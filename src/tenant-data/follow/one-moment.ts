// Brings staged files to one cluster time, after a read that outlasted its snapshot.
//
// A round takes a new snapshot, and reads again, at that time, every document that the change
// stream names since the round before. Any other has not changed, so it is right for that time too.
// A round may outlast its snapshot as well, but the next has less to do. The first to end in time
// is the last.
import type { FileStore } from '../../archive/file-store.js';
import { buildDocument } from '../../bson/edit.js';
import { equalityKey, idKeyOf, idOf } from '../../bson/identity.js';
import { Failure } from '../../runtime/errors.js';
import { SpillMap } from '../ids/spill-map.js';
import { pathsOf } from '../mongo/index-specs.js';
import { withRetries } from '../mongo/retries.js';
import { hasExpired, Snapshot } from '../mongo/snapshot.js';
import { relationsOf, tyingPathsOf } from '../ownership/links.js';
import { storedIn, type LiveSource, type SourceCollection } from '../read/source.js';
import type { StagedFile } from '../read/staged-files.js';
import { eachCollection } from '../work/each-collection.js';
import { paced, type Work } from '../work/work.js';
import { changesBetween, isFollowed, isHistoryLost, type ChangeEvent } from './change-stream.js';
import { emptiedBy, eventsByCollection, mayChangeOwners, namedBy, touches } from './events.js';
import { StagedChanges } from './staged-changes.js';

const MOST_ROUNDS = 60;
const TOO_BUSY =
  'The source changes faster than it can be read within one snapshot. Try at a quieter time, ' +
  'or raise minSnapshotHistoryWindowInSeconds on its server.';
const OPLOG_TOO_SHORT =
  "The read took longer than the source's oplog reaches back, so it cannot be brought to one " +
  'moment. Enlarge the oplog, or raise maxDocumentsPerSecond.';
const CHANGES_CATALOG = new Set(['create', 'drop', 'rename']);

export interface Staged {
  source: LiveSource;
  /** By collection. */
  files: Map<string, StagedFile[]>;
}

/** `since` is the time of the lost snapshot. The source that it gives has the new one. */
export async function bringToOneMoment(
  staged: Staged,
  since: string,
  store: FileStore,
  work: Work,
): Promise<Staged> {
  work.log('info', 'The read has outlasted its snapshot. Following the changes since it began.');
  await using latest = new SpillMap();
  const changes = new StagedChanges(store, staged.files, latest, work);
  const follower = new Follower(staged.source, changes, since, work);
  for (let round = 1; !(await withRetries(work, () => follower.followRound(round))); round++) {
    if (round === MOST_ROUNDS) throw new Failure('cannot_catch_up', TOO_BUSY);
  }

  const { source } = follower;
  const stored = storedIn(source);
  const unfollowed = stored.filter((collection) => !isFollowed(collection));
  await eachCollection(unfollowed, work, (one) => changes.replaceAll(one.name, one.read()));
  const files = await eachCollection(stored, work, ({ name }) => changes.flattened(name));
  return { source, files: new Map(stored.map(({ name }, index) => [name, files[index]!])) };
}

class Follower {
  private events = 0;

  constructor(
    public source: LiveSource,
    private readonly changes: StagedChanges,
    private since: string,
    private readonly work: Work,
  ) {}

  /** Returns whether everything is now of the round's time. */
  async followRound(round: number): Promise<boolean> {
    const { source: before, work } = this;
    const { db } = before.tenantData;
    const until = (before.snapshot.note = (await Snapshot.take(db)).note).clusterTime!;
    try {
      for await (const events of changesBetween(db, this.since, until, work.signal)) {
        await this.followCatalog(events);
        const byCollection = eventsByCollection(events);
        const changed = this.followed().filter(({ name }) => byCollection.has(name));
        await eachCollection(changed, work, (one) => this.follow(one, byCollection.get(one.name)!));
        work.progress({ phase: 'follow', documents: (this.events += events.length) });
      }
    } catch (error) {
      throw isHistoryLost(error) ? new Failure('cannot_catch_up', OPLOG_TOO_SHORT) : error;
    }
    if (round === 1) await eachCollection(this.followed(), work, (one) => this.dropOrphans(one));
    this.since = until;
    // A source that was opened anew has a later snapshot than this round's.
    return this.source === before && !hasExpired(before.snapshot.note);
  }

  private followed(): SourceCollection[] {
    return this.source.collections.filter(isFollowed);
  }

  private childrenOf(name: string): SourceCollection[] {
    return this.followed().filter(({ claim }) => claim.parents.includes(name));
  }

  private async followCatalog(events: readonly ChangeEvent[]): Promise<void> {
    if (!events.some(({ operation }) => CHANGES_CATALOG.has(operation))) return;
    this.source = await this.source.reopen();
    for (const name of emptiedBy(events, (parent) => this.childrenOf(parent))) {
      const collection = this.followed().find((one) => one.name === name);
      await this.changes.replaceAll(name, collection?.read() ?? []);
    }
  }

  private async follow(collection: SourceCollection, events: ChangeEvent[]): Promise<void> {
    const { name } = collection;
    const { tenantData, snapshot } = this.source;
    const tying = tyingPathsOf(collection, this.childrenOf(name));
    const ordering = [...tying, ...indexedWith(tying, collection)];
    const moved = events.filter((event) => mayChangeOwners(event, tying));
    const hasMoved = namedBy(events.filter((event) => mayChangeOwners(event, ordering)));
    const older = moved.filter(({ operation }) => operation !== 'insert');
    for await (const former of this.formerParents(collection, older))
      await this.followChildren(name, former);

    const ids = [...new Map(events.map(({ id }) => [equalityKey(id!), id!])).values()];
    await this.changes.replace(name, ids, []);
    for await (const batch of tenantData.readByIds(collection, ids, { snapshot })) {
      await this.restage(collection, batch);
      const parents = batch.filter((document) => hasMoved(idOf(document)));
      await this.followChildren(name, parents);
    }
  }

  /** An event does not say what a document used to lead to. Its `_id` does, or its staged copy. */
  private async *formerParents(
    { name }: SourceCollection,
    events: readonly ChangeEvent[],
  ): AsyncGenerator<Buffer[]> {
    yield events.map(({ id }) => buildDocument([['_id', id!]]));
    const isLedToByField = this.childrenOf(name).some((child) =>
      parentsByField(child).includes(name),
    );
    if (!isLedToByField || events.length === 0) return;
    const isNamed = namedBy(events);
    for await (const batch of this.changes.read(name, { withHidden: true }))
      yield batch.filter((document) => isNamed(idOf(document)));
  }

  /** The first read may have found a child through a parent that was gone before its own turn. */
  private async dropOrphans(collection: SourceCollection): Promise<void> {
    const { name } = collection;
    if (parentsByField(collection).length === 0) return;
    for await (const batch of paced(this.changes.read(name), this.work)) {
      const carried = await this.source.carriedAmong(collection, batch);
      const keys = new Set(carried.map(idKeyOf));
      const orphans = batch.filter((document) => !keys.has(idKeyOf(document)));
      if (orphans.length > 0) await this.changes.replace(name, orphans.map(idOf), []);
      await this.followChildren(name, orphans);
    }
  }

  /** A child changes hands with its parent, and has no event for that. */
  private async followChildren(name: string, parents: readonly Buffer[]): Promise<void> {
    const { tenantData, snapshot } = this.source;
    for (const child of parents.length > 0 ? this.childrenOf(name) : []) {
      for await (const batch of tenantData.readChildren(child, name, parents, { snapshot })) {
        await this.restage(child, batch);
        await this.followChildren(child.name, batch);
      }
    }
  }

  private async restage(collection: SourceCollection, documents: Buffer[]): Promise<void> {
    const carried = await this.source.carriedAmong(collection, documents);
    await this.changes.replace(collection.name, documents.map(idOf), carried);
  }
}

/** The parent collections that lead to this one by a value which no event gives. */
function parentsByField(child: SourceCollection): string[] {
  return relationsOf(child).flatMap(({ parent }) =>
    parent.path === '_id' ? [] : parent.collection,
  );
}

/**
 * Children are found by a scan of their parents. Without a snapshot, a parent that moves within the
 * scan's index is met twice or never, and so are its children, which have no event.
 */
function indexedWith(tying: string[], { indexes }: SourceCollection): string[] {
  return indexes
    .map(pathsOf)
    .filter((paths) => paths.some((path) => touches(path, tying)))
    .flat();
}
