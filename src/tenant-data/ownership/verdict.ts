// Whose a document is, once its relatives have been looked up.
import type { Standing } from './scope.js';

/** Why a document of the tenant does not go where the tenant goes. */
export type LeftBehind =
  'shared_parent' | 'names_neighbour' | 'parent_of_neighbour' | 'parent_left_out';

export interface Verdict {
  standing: Standing;
  /** Their codes. */
  owners: readonly string[];
  by: 'collection' | 'key' | 'link' | 'listing' | 'nothing';
  /** Erasing the tenant does not remove it, although it may have no other owner. */
  isKept?: boolean;
  leftBehind?: LeftBehind;
}

export interface Judged extends Verdict {
  document: Buffer;
}

export const UNOWNED: Verdict = { standing: 'unowned', owners: [], by: 'nothing' };

export function isOwn(verdict: Pick<Verdict, 'standing'> | undefined): boolean {
  return verdict?.standing === 'sole' || verdict?.standing === 'shared';
}

/** Whether erasing the tenant removes the document. If not, it at most takes the tenant out of it. */
export function isRemoved({ standing, isKept }: Verdict): boolean {
  return standing === 'sole' && !isKept;
}

export function standingAmong(owners: readonly string[], code: string): Standing {
  if (!owners.includes(code)) return owners.length === 0 ? 'unowned' : 'foreign';
  return owners.length === 1 ? 'sole' : 'shared';
}

export function documentsOf(judged: readonly Judged[]): Buffer[] {
  return judged.map(({ document }) => document);
}
