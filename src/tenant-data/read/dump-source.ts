// One tenant out of a dump that may hold several, and unowned documents besides.
import type { Dump, DumpCollection } from '../../archive/dump.js';
import type { FileStore } from '../../archive/file-store.js';
import { countOf, firstOf } from '../../bson/batches.js';
import { getField, withIdFirst } from '../../bson/edit.js';
import { BsonType, int32At } from '../../bson/walker.js';
import { Refusal } from '../../runtime/errors.js';
import { hashedKey } from '../ids/spill-map.js';
import { schemaVersionOf, VERSION_COLLECTIONS } from '../mongo/database.js';
import { checkCode } from '../ownership/codes.js';
import { DumpJudge } from '../ownership/dump-judge.js';
import { Ownership } from '../ownership/ownership.js';
import type { Profile } from '../profile/profile.js';
import type { Work } from '../work/work.js';
import { chooseCollections, ownDefinition, travelOf } from './choice.js';
import { checkFitsProfile, chooseTenant, readIfSupported, readRecordCodes } from './dump-tenant.js';
import { Sieve, type Claimed } from './sieve.js';
import { leftNote, type Selection } from './source.js';
import { stageTenant } from './stage.js';
import type { StagedSource } from './staged.js';

const ID_KEY = int32At(Buffer.from('_id\0'), 0);

export interface DumpChoice extends Selection {
  profile: Profile;
  sourceTenantCode?: string;
}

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
  if (dump.metadata.purpose) await checkFitsProfile(dump, code, profile);
  const ownership = new Ownership(
    profile,
    code,
    recordCodes,
    dump.collections.map(({ name }) => name),
  );
  const all = dump.collections.map((collection): Claimed => {
    const { name, type, options, indexes } = collection;
    const claim = ownership.claimOn(collection);
    return { name, type, options, indexes, claim, read: () => readWithIds(collection) };
  });
  const choice = { ...selection, purpose: 'transfer' } as const;
  const { chosen, skipped, warnings } = chooseCollections(all, ownership, choice);
  for (const entry of skipped) {
    const collection = all.find(({ name }) => name === entry.name)!;
    entry.reason += leftNote(await countOf(readIfSupported(collection, work)));
  }

  const versions = dump.collections.find(({ name }) => VERSION_COLLECTIONS.includes(name));
  const schemaVersion =
    dump.metadata.schemaVersion ?? schemaVersionOf(versions && (await firstOf(versions.read())));

  const judging = { travel: travelOf('transfer', skipped) };
  await using judge = new DumpJudge({ ownership, collections: all }, work, judging);
  const sieve = new Sieve(judge, dump.metadata);
  const collections = chosen.map((one) =>
    sieve.sifted({ ...one, ...ownDefinition(one, ownership, 'transfer', warnings) }),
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
  const beforeSealing = (): ReturnType<Sieve['account']> => sieve.account(all, selection, work);
  const staged = await stageTenant(source, files, work, { beforeSealing });
  if (staged.collections.length > 0) return staged;
  throw new Refusal(
    'tenant_not_found',
    `The archive holds nothing of tenant ${code}. Check the source tenant code and the tenancy profile.`,
  );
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
