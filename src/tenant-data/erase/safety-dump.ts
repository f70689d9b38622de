// A delete erases nothing that it has not read back from a safety dump.
import { randomBytes } from 'node:crypto';
import { tmpdir } from 'node:os';
import type { Dump } from '../../archive/dump.js';
import type { FileStore } from '../../archive/file-store.js';
import { openDump } from '../../archive/open-dump.js';
import type { DataShape } from '../../data-shape.js';
import type { ArchiveReceipt, SafetyDumpReceipt } from '../../report.js';
import { Failure, messageOf } from '../../runtime/errors.js';
import { writeCheckedArchive } from '../dump.js';
import type { Lease } from '../mongo/lease.js';
import { withRetries } from '../mongo/retries.js';
import { liveSource } from '../read/live-source.js';
import { stageTenant } from '../read/stage.js';
import type { Work } from '../work/work.js';

const FOLDER = 'safety-dumps';
const FURTHER = '.further-';

export interface DeleteOptions {
  purgeExcluded?: boolean;
  /** Where the safety dumps go, and how their names begin. */
  store: FileStore;
  stem: string;
  /** For staging. The caller removes it afterwards. */
  scratch: FileStore;
  tenantId?: string;
  tenantName?: string;
  shape?: DataShape;
  /** Make a dump even of a tenant that owns nothing, so that there is one to restore from. */
  evenIfEmpty?: boolean;
}

/** Makes and checks the safety dump, unless that has been done. */
export async function makeSafetyDump(
  lease: Lease,
  options: DeleteOptions,
  work: Work,
): Promise<SafetyDumpReceipt | undefined> {
  const earlier = await recordedDumps(lease, work);
  const sizes = await Promise.all(earlier.map(({ name }) => options.store.size(name)));
  if (earlier.length > 0 && !sizes.includes(undefined)) return receiptOf(earlier);
  if (earlier.length > 0) {
    work.log(
      'warn',
      `An interrupted delete made the safety dump ${earlier[0]!.name}, which is not here. Keep it: the new one holds only what is left.`,
    );
    await lease.journal.forgetFolder(FOLDER);
  }
  return receiptOf(await addSafetyDump(lease, options, work));
}

/** Dumps all that the tenant owns now, under a name of its own, and returns every dump so far. */
export async function addSafetyDump(
  lease: Lease,
  options: DeleteOptions,
  work: Work,
): Promise<ArchiveReceipt[]> {
  const { purgeExcluded, store, stem, tenantId, tenantName } = options;
  const earlier = await recordedDumps(lease, work);
  // Unique for each attempt, so that a stale one can never overwrite the dump that counts.
  const unique = randomBytes(4).toString('hex');
  const name = earlier[0]
    ? `${furtherDumpPrefix(earlier[0].name)}${earlier.length}-${unique}.zip`
    : `${stem}-${unique}.zip`;

  const choice = {
    purpose: 'safety',
    withExcluded: purgeExcluded,
    tenantId,
    tenantName,
    shape: options.shape,
    part: earlier.length,
  } as const;
  const live = await liveSource(lease.database, lease.code, choice, work);
  let receipt: ArchiveReceipt;
  try {
    const staged = await stageTenant(live, options.scratch.folder(unique), work);
    const isWanted = staged.collections.length > 0 || (options.evenIfEmpty && earlier.length === 0);
    if (!isWanted) return earlier;
    ({ receipt } = await writeCheckedArchive(staged, { store, name }, work));
  } catch (error) {
    if (error instanceof Failure || work.signal.aborted) throw error;
    const message = `The safety dump could not be written: ${messageOf(error)}. Check its folder or bucket.`;
    throw new Failure('safety_dump_failed', message, { cause: error });
  } finally {
    await options.scratch.remove(unique).catch(() => undefined);
  }

  const stands = await withRetries(work, async () => {
    await lease.check();
    return lease.journal.decide(`${FOLDER}/${earlier.length}`, receipt);
  });
  if (stands) work.log('info', `Wrote and checked the safety dump ${name}.`);
  else await store.remove(name);
  return recordedDumps(lease, work);
}

/** Oldest first. */
export async function recordedDumps(lease: Lease, work: Work): Promise<ArchiveReceipt[]> {
  const recorded = await withRetries(work, () => lease.journal.getAll<ArchiveReceipt>(FOLDER));
  return [...recorded].sort(([a], [b]) => Number(a) - Number(b)).map(([, receipt]) => receipt);
}

export function receiptOf([first, ...further]: readonly ArchiveReceipt[]):
  SafetyDumpReceipt | undefined {
  return first && further.length > 0 ? { ...first, further } : first;
}

/** How the names of a safety dump's further dumps begin. */
export function furtherDumpPrefix(name: string): string {
  return name.replace(/\.zip$/, '') + FURTHER;
}

/** A zip is read where it lies, so there is nothing to close. */
export function openSafetyDump(store: FileStore, name: string, { signal }: Work): Promise<Dump> {
  return openDump({ store, name }, { scratchDir: tmpdir(), signal });
}
