import type { Dump } from '../../archive/dump.js';
import type { FileStore } from '../../archive/file-store.js';
import { Refusal } from '../../errors.js';
import { checkCode } from '../ownership/codes.js';
import { Ownership } from '../ownership/ownership.js';
import type { Profile } from '../ownership/profile.js';
import { chooseCollections } from '../source/choice.js';
import { stageTenant, type StagedSource } from '../source/staged.js';
import type { Work } from '../work.js';
import { mergeDumps } from './saved.js';

/** Stages a delete's safety dump and its further dumps, for an import whose mode is `restore`. */
export async function stageSafetyDumps(
  dumps: readonly Dump[],
  { profile, exclude }: { profile: Profile; exclude?: readonly string[] },
  files: FileStore,
  work: Work,
): Promise<StagedSource> {
  const code = dumps[0]?.metadata.tenantCode;
  const isOfThisDelete = ({ metadata }: Dump): boolean =>
    metadata.purpose === 'safety' && metadata.tenantCode === code;
  if (code === undefined || !dumps.every(isOfThisDelete)) {
    throw new Refusal(
      'not_a_safety_dump',
      'Only the safety dump of a delete can be restored. Import any other archive as a new tenant.',
    );
  }

  checkCode(code, profile);
  const madeAt = ({ metadata }: Dump): number => Date.parse(metadata.exportedAt ?? '');
  const merged = mergeDumps(dumps.toSorted((a, b) => madeAt(a) - madeAt(b)));
  const ownership = new Ownership(
    profile,
    code,
    [],
    merged.collections.map(({ name }) => name),
  );
  const all = merged.collections.map((one) => ({
    ...one,
    claim: ownership.claimOn(one),
    documents: 0,
  }));
  const choice = { purpose: 'safety', withExcluded: true, exclude } as const;
  const { chosen, skipped, warnings } = chooseCollections(all, ownership, choice);
  const source = {
    ...merged,
    code,
    ownership,
    collections: chosen,
    skipped,
    warnings,
    isStaged: false,
  };
  return stageTenant(source, files, work);
}
