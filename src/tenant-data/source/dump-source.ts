// One tenant out of a dump that may hold several, and unowned documents besides.
import type { Dump, DumpCollection, DumpMetadata } from '../../archive/dump.js';
import type { FileStore } from '../../archive/file-store.js';
import { getField, withIdFirst } from '../../bson/edit.js';
import { idOf } from '../../bson/identity.js';
import { BsonType, int32At } from '../../bson/walker.js';
import { Refusal } from '../../errors.js';
import { schemaVersionOf, VERSION_COLLECTIONS } from '../database.js';
import { parentIdOf, type Holding } from '../holdings.js';
import { localKey } from '../ids/id-map.js';
import { hashedKey, SpillMap } from '../ids/spill-map.js';
import { firstOf } from '../mongo/cursor.js';
import { checkCode } from '../ownership/codes.js';
import { stamped } from '../ownership/membership.js';
import { Ownership } from '../ownership/ownership.js';
import type { Profile } from '../ownership/profile.js';
import type { Work } from '../work.js';
import { chooseCollections, isNeighboursRecord, ownDefinition } from './choice.js';
import {
  checkMadeWithProfile,
  chooseTenant,
  readIfSupported,
  readRecordCodes,
} from './dump-tenant.js';
import { leftNote, type Selection, type SourceCollection } from './source.js';
import { stageTenant } from './stage.js';
import type { StagedSource } from './staged.js';

const ID_KEY = int32At(Buffer.from('_id\0'), 0);

export interface DumpChoice extends Selection {
  profile: Profile;
  sourceTenantCode?: string;
}

type Claimed = DumpCollection & Holding;

/** Reads and checks the whole dump, and stages one tenant's part of it in `files`. */
export async function stageDump(
  dump: Dump,
  { profile, sourceTenantCode, ...selection }: DumpChoice,
  files: FileStore,
  work: Work,
): Promise<StagedSource> {
  const recordCodes = await readRecordCodes(dump, profile);
  const code = await chooseTenant(dump, profile, sourceTenantCode, recordCodes, work);
  checkCode(code, profile);
  const ownership = new Ownership(
    profile,
    code,
    recordCodes,
    dump.collections.map(({ name }) => name),
  );
  const all = dump.collections.map((collection): Claimed => ({
    ...definitionOf(collection),
    claim: ownership.claimOn(collection),
    read: () => readWithIds(collection),
  }));
  const choice = { ...selection, purpose: 'transfer' } as const;
  const { chosen, skipped, warnings } = chooseCollections(all, ownership, choice);
  for (const entry of skipped) {
    const collection = all.find(({ name }) => name === entry.name)!;
    entry.reason += leftNote(await countDocuments(collection, work));
  }

  const versions = dump.collections.find(({ name }) => VERSION_COLLECTIONS.includes(name));
  const schemaVersion =
    dump.metadata.schemaVersion ?? schemaVersionOf(versions && (await firstOf(versions.read())));

  const staged = await SpillMap.lend((parentIds) => {
    const sieve = new Sieve(ownership, chosen, parentIds, dump.metadata);
    const collections = chosen.map((collection) =>
      sieve.sifted({
        ...collection,
        ...ownDefinition(collection, ownership, 'transfer', warnings),
      }),
    );
    const source = {
      code,
      ownership,
      collections,
      skipped,
      isStaged: false,
      metadata: { ...dump.metadata, tenantCode: code, schemaVersion },
      warnings: [...dump.warnings, ...warnings],
    };
    return stageTenant(source, files, work);
  });
  if (staged.collections.length > 0) return staged;
  throw new Refusal(
    'tenant_not_found',
    `The archive holds nothing of tenant ${code}. Check the source tenant code and the tenancy profile.`,
  );
}

function definitionOf({
  name,
  type,
  options,
  indexes,
}: DumpCollection): Omit<DumpCollection, 'read'> {
  return { name, type, options, indexes };
}

/** Tells the tenant's documents from the rest. */
class Sieve {
  private readonly parentsRead = new Map<string, Promise<void>>();

  constructor(
    private readonly ownership: Ownership,
    private readonly collections: readonly Claimed[],
    private readonly parentIds: SpillMap,
    private readonly metadata: DumpMetadata,
  ) {}

  sifted(collection: Claimed): SourceCollection {
    const tally = { left: 0, leftOwned: 0 };
    return {
      ...collection,
      documents: 0,
      get left() {
        return tally.left;
      },
      read: () => this.read(collection, Object.assign(tally, { left: 0, leftOwned: 0 })),
      isOwnerless: () => Promise.resolve(tally.left > 0 && tally.leftOwned === 0),
    };
  }

  private async *read(
    collection: Claimed,
    tally = { left: 0, leftOwned: 0 },
  ): AsyncGenerator<Buffer[]> {
    const { parent, scope } = collection.claim;
    if (parent) await this.readParent(parent.collection);
    for await (const batch of collection.read()) {
      const own: Buffer[] = [];
      for (const document of batch) {
        const taken = this.take(collection, document);
        if (taken) own.push(taken);
        else if (parent || scope.standing(document) !== 'unowned') tally.leftOwned++;
      }
      tally.left += batch.length - own.length;
      // An empty batch still lets the reader see a cancel while it passes over neighbours.
      yield own;
    }
  }

  private take(collection: Claimed, document: Buffer): Buffer | undefined {
    const { claim } = collection;
    if (claim.kind === 'namespaced') return this.ownership.asOwn(claim, document);
    const standing = claim.scope.standing(document);
    if (this.metadata.purpose) checkMadeWithProfile(collection, document, standing);
    const parentId = parentIdOf(collection, document);
    if (parentId) {
      return this.parentIds.has(localKey(claim.parent!.collection, parentId))
        ? document
        : undefined;
    }
    if (isNeighboursRecord(claim, document)) return undefined;
    if (standing !== 'unowned') return standing === 'foreign' ? undefined : document;
    if (this.metadata.tenantCode === undefined || claim.parent) return undefined;
    // The dump says that it is this tenant's, so a document with no owner is the tenant's too.
    return stamped(claim.scope, document);
  }

  private readParent(name: string): Promise<void> {
    const parent = this.collections.find((collection) => collection.name === name);
    const remember = async (): Promise<void> => {
      for await (const batch of parent ? this.read(parent) : []) {
        for (const document of batch) this.parentIds.set(localKey(name, idOf(document)));
      }
    };
    if (!this.parentsRead.has(name)) this.parentsRead.set(name, remember());
    return this.parentsRead.get(name)!;
  }
}

/** Gives the documents as the server will store them: with an `_id`, and that first. */
async function* readWithIds(collection: DumpCollection): AsyncGenerator<Buffer[]> {
  if (collection.type === 'view') return;
  let position = 0;
  for await (const batch of collection.read()) {
    yield batch.map((document) => {
      position++;
      if (document.length > 9 && int32At(document, 5) === ID_KEY) return document;
      const seed = hashedKey(`${collection.name}\0${position}\0${document.toString('latin1')}`);
      const derived = { type: BsonType.objectId, bytes: seed.subarray(0, 12) };
      return withIdFirst(document, getField(document, '_id') ?? derived);
    });
  }
}

async function countDocuments(collection: Claimed, work: Work): Promise<number> {
  let count = 0;
  for await (const batch of readIfSupported(collection)) {
    work.signal.throwIfAborted();
    count += batch.length;
  }
  return count;
}
