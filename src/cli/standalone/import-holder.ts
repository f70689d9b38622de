import { hash } from 'node:crypto';
import type { ImportRequest, Profile, StagedSource } from '../../tenant-data/index.js';

/**
 * The same data and choices make the same holder, which is how a rerun finds its checkpoints. That
 * holds across releases, so a new field of the request must be undefined unless its flag is given.
 */
export function holderOf(source: StagedSource, request: ImportRequest, profile: Profile): string {
  const choices = [source.fingerprint, { ...request, batchSize: undefined }, profile.written];
  return `tenant-import ${hash('sha256', JSON.stringify(choices)).slice(0, 12)}`;
}
