// What a job must not leave: staged files, the halves of archives, and what stale attempts wrote.
import type { Resources } from '../../jobs/resources.js';
import { traceOf } from '../../runtime/log.js';
import { foldersOf, keepFolder, pathOf, type JobFolder } from '../../store/job-folders.js';
import type { JobRecord } from '../../store/job-record.js';

/** Retention removes a folder once more after this, in case a stale attempt wrote to it and died. */
const SECOND_SWEEP_MS = 10 * 60 * 1000;

/** Only a job that succeeded leaves files, and only those that its record names. */
export async function removeStrayFiles(resources: Resources, job: JobRecord): Promise<void> {
  const { pool, files, log } = resources;
  for (const folder of await foldersOf(pool, job.filesKey)) {
    if (!outlivesJob(folder, job)) await keepFolder(pool, folder, SECOND_SWEEP_MS);
    try {
      for (const path of await straysIn(resources, folder, job)) await files.remove(path);
    } catch (error) {
      log.warn({ jobId: job.id, ...traceOf(error) }, `Left ${pathOf(folder)} to retention`);
    }
  }
}

export function outlivesJob({ kind }: JobFolder, job: JobRecord): boolean {
  return kind !== 'work' && job.commitState !== 'undoing';
}

async function straysIn(
  { files }: Resources,
  folder: JobFolder,
  job: JobRecord,
): Promise<string[]> {
  const path = pathOf(folder);
  if (!outlivesJob(folder, job)) return [path];
  const kept = job.memo.files?.map(({ name }) => name);
  // An erase that was given up may have made a safety dump that the record does not name.
  if (!kept || job.memo.abandoned) return [];
  const names = await files.folder(path).list();
  return names.filter((name) => !kept.includes(name)).map((name) => `${path}/${name}`);
}
