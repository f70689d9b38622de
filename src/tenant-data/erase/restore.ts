import type { Dump, DumpCollection } from '../../archive/dump.js';
import type { FileStore } from '../../archive/file-store.js';
import { equalityKey, idOf } from '../../bson/identity.js';
import { Refusal } from '../../errors.js';
import type { TenantDatabase } from '../database.js';
import type { Holding } from '../holdings.js';
import { SpillMap } from '../ids/spill-map.js';
import { collect, findAmong } from '../mongo/cursor.js';
import { withRetries } from '../mongo/retries.js';
import { checkCode } from '../ownership/codes.js';
import { mayHaveReturned } from '../ownership/membership.js';
import { Ownership } from '../ownership/ownership.js';
import { chooseCollections } from '../source/choice.js';
import { checkMadeWithProfile } from '../source/dump-tenant.js';
import { stageTenant } from '../source/stage.js';
import type { StagedSource } from '../source/staged.js';
import type { Work } from '../work.js';
import { mergeDumps } from './saved.js';
import { withoutChildrenOf } from './staying.js';

/** Stages a delete's safety dump and its further dumps, for an import whose mode is `restore`. */
export async function stageSafetyDumps(
  dumps: readonly Dump[],
  { target, exclude }: { target: TenantDatabase; exclude?: readonly string[] },
  files: FileStore,
  work: Work,
): Promise<StagedSource> {
  const code = codeOfWholeSet(dumps);
  checkCode(code, target.profile);
  const madeAt = ({ metadata }: Dump): number => Date.parse(metadata.exportedAt ?? '');
  const merged = mergeDumps(dumps.toSorted((a, b) => madeAt(a) - madeAt(b)));
  const ownership = new Ownership(
    target.profile,
    code,
    [],
    merged.collections.map(({ name }) => name),
  );
  const all = merged.collections.map((collection) => {
    const holding = { ...collection, claim: ownership.claimOn(collection), documents: 0 };
    return { ...holding, read: () => readChecked(holding) };
  });
  const choice = { purpose: 'safety', withExcluded: true, exclude } as const;
  const { chosen, skipped, warnings } = chooseCollections(all, ownership, choice);

  /** A parent that is still there has its children, as its other owners now want them. */
  const stillThere = async (
    { name, claim }: Holding,
    batch: readonly Buffer[],
  ): Promise<Buffer[]> => {
    const shared = batch.filter(
      (one) => !ownership.isRemovedWithTenant(claim, one) || mayHaveReturned(claim.scope, one),
    );
    const found = await withRetries(work, () =>
      collect(findAmong(target.db, name, '_id', shared.map(idOf), { projection: { _id: 1 } })),
    );
    const ids = new Set(found.map((one) => equalityKey(idOf(one))));
    return shared.filter((one) => ids.has(equalityKey(idOf(one))));
  };
  return SpillMap.lend(async (parentIds) => {
    const collections = await withoutChildrenOf(chosen, stillThere, parentIds);
    return stageTenant(
      { ...merged, code, ownership, collections, skipped, warnings, isStaged: false },
      files,
      work,
    );
  });
}

function codeOfWholeSet(dumps: readonly Dump[]): string {
  const code = dumps[0]?.metadata.tenantCode;
  const isOfThisDelete = ({ metadata }: Dump): boolean =>
    metadata.purpose === 'safety' && metadata.tenantCode === code;
  if (code === undefined || !dumps.every(isOfThisDelete)) {
    throw new Refusal(
      'not_a_safety_dump',
      'Only the safety dump of a delete can be restored. Import any other archive as a new tenant.',
    );
  }
  const parts = new Set(dumps.map(({ metadata }) => metadata.part ?? 0));
  if (Math.max(...parts) < parts.size) return code;
  throw new Refusal(
    'safety_dump_incomplete',
    'A dump of this delete is missing. Name the first one, and keep its further dumps beside it.',
  );
}

async function* readChecked(collection: DumpCollection & Holding): AsyncGenerator<Buffer[]> {
  for await (const batch of collection.read()) {
    for (const document of batch) checkMadeWithProfile(collection, document);
    yield batch;
  }
}
