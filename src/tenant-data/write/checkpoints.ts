// What the pipeline keeps in its journal as it writes.
import type { SnapshotNote } from '../../archive/dump.js';
import { sumOfDigests, type Digest } from '../compare/digest.js';
import type { IndexOutcome } from './indexes.js';

/** The journal's folders: by part, by complete collection, and by target collection. */
export const CHECKPOINTS = 'checkpoints';
export const COMPLETED = 'completed';
export const BUILT_INDEXES = 'indexes';

/** A map that is keyed by data could otherwise make a checkpoint as large as the collection. */
const MOST_PATHS = 50;
const OTHER_PATHS = '(other paths)';

/** How far one part, or one collection, has come. All that it counts is in the target. */
export interface Checkpoint {
  /** Source documents dealt with. */
  read: number;
  inserted: Digest;
  joined: number;
  bytes: number;
  remappedIds: number;
  /** Release 0.1.1 did not count these. */
  idsInText?: [path: string, count: number][];
  /** Set where a live source could not be read at the plan's snapshot. */
  lostSnapshot?: SnapshotNote;
  /** Set once a part is complete. */
  isDone?: boolean;
  /** Present once a collection is complete. */
  indexes?: IndexOutcome;
}

export function sumOf(checkpoints: readonly Partial<Checkpoint>[]): Checkpoint {
  const total = (field: 'read' | 'joined' | 'bytes' | 'remappedIds'): number =>
    checkpoints.reduce((sum, checkpoint) => sum + (checkpoint[field] ?? 0), 0);
  return {
    read: total('read'),
    inserted: sumOfDigests(checkpoints.flatMap(({ inserted }) => inserted ?? [])),
    joined: total('joined'),
    bytes: total('bytes'),
    remappedIds: total('remappedIds'),
    idsInText: byPath(checkpoints.flatMap(({ idsInText = [] }) => idsInText)),
    lostSnapshot: checkpoints.find(({ lostSnapshot }) => lostSnapshot)?.lostSnapshot,
  };
}

function byPath(counts: readonly [string, number][]): [string, number][] {
  const sums = new Map<string, number>();
  for (const [given, count] of counts) {
    const path = sums.has(given) || sums.size < MOST_PATHS ? given : OTHER_PATHS;
    sums.set(path, (sums.get(path) ?? 0) + count);
  }
  return [...sums];
}
