import { checkArchive } from '../archive/check-archive.js';
import type { FileStore } from '../archive/file-store.js';
import { writeTenantArchive, type WrittenArchive } from '../archive/write-archive.js';
import { totalBytes } from '../bson/batches.js';
import type { Report } from '../report.js';
import { Failure } from '../runtime/errors.js';
import type { TenantDatabase } from './mongo/database.js';
import { withAccounting } from './ownership/accounting/describe.js';
import { requireTenant, type LiveChoice } from './read/live-source.js';
import { withoutEmpty } from './read/source.js';
import { stageTenant } from './read/stage.js';
import { snapshotWarning, type StagedSource } from './read/staged.js';
import { sourceToCarry, type Masking } from './transform/mask/source.js';
import { maskingReportOf } from './transform/mask/tally.js';
import { eachCollection } from './work/each-collection.js';
import { Meter } from './work/meter.js';
import { reporting } from './work/reporting.js';
import type { Work } from './work/work.js';

export type DumpSelection = Omit<LiveChoice, 'purpose' | 'withExcluded' | 'part'> & {
  masking?: Masking;
};

export interface ArchiveTarget {
  store: FileStore;
  name: string;
  format?: 'jsonl' | 'bson';
}

/** Writes an archive that holds nothing of a neighbour. The caller removes `scratch` afterwards. */
export function dumpTenant(
  database: TenantDatabase,
  code: string,
  options: DumpSelection & ArchiveTarget & { scratch: FileStore },
  work: Work,
): Promise<Report> {
  const { scratch, store, name, format, ...selection } = options;
  return reporting({ type: 'tenant_dump', tenantCode: code }, async (report) => {
    await requireTenant(database, code, work);
    const live = await sourceToCarry(database, code, { ...selection, purpose: 'export' }, work);
    const accounting = await live.account?.();
    const staged = await stageTenant(live, scratch, work);
    report.collections = staged.collections.map(({ name, documents, bytes }) => ({
      name,
      documents,
      bytes,
    }));
    report.skipped = staged.skipped;
    const written = await writeCheckedArchive(staged, { store, name, format }, work);
    report.warnings = [...staged.warnings, ...written.warnings];
    report.archive = written.receipt;
    Object.assign(report, withAccounting(report, accounting), maskingReportOf(staged.metadata));
  });
}

export function predictDump(
  database: TenantDatabase,
  code: string,
  selection: DumpSelection,
  work: Work,
): Promise<Report> {
  return reporting({ type: 'tenant_dump', tenantCode: code, dryRun: true }, async (report) => {
    await requireTenant(database, code, work);
    const live = await sourceToCarry(database, code, { ...selection, purpose: 'export' }, work);
    const accounting = await live.account?.();
    await live.checkMasking?.();
    const meter = new Meter(work, 'predict', live.collections);
    const entries = await eachCollection(live.collections, work, async (collection) => {
      const entry = { name: collection.name, documents: 0, bytes: 0 };
      for await (const batch of meter.pass(entry.name, collection.read())) {
        entry.documents += batch.length;
        entry.bytes += totalBytes(batch);
      }
      return entry;
    });
    const counts = new Map(entries.map((entry) => [entry.name, entry]));
    const carried = await withoutEmpty(live, ({ name }) => counts.get(name)!.documents === 0);
    report.collections = carried.collections.map(({ name }) => counts.get(name)!);
    report.skipped = carried.skipped;
    report.warnings = [...carried.warnings, ...snapshotWarning(live.snapshot?.note)];
    Object.assign(report, withAccounting(report, accounting), maskingReportOf(live.metadata));
  });
}

/** Packs a staged source, then reopens the file and reads all of it. One that fails is removed. */
export async function writeCheckedArchive(
  staged: StagedSource,
  { store, name, format = 'jsonl' }: ArchiveTarget,
  work: Work,
): Promise<WrittenArchive> {
  const { signal } = work;
  const totalDocuments = staged.collections.reduce((sum, { documents }) => sum + documents, 0);
  const progressOf = (phase: string): ((more: number) => void) => {
    let documents = 0;
    return (more) => work.progress({ phase, documents: (documents += more), totalDocuments });
  };

  const written = await writeTenantArchive(staged, store, name, {
    format,
    signal,
    onProgress: progressOf('pack'),
  });
  try {
    const counts = await checkArchive(store, name, written.receipt, {
      signal,
      onProgress: progressOf('check'),
    });
    const short = staged.collections.find((one) => counts.get(one.name) !== one.documents);
    if (short) throw new Failure('archive_damaged', `It does not hold all of "${short.name}".`);
    return written;
  } catch (error) {
    await store.remove(name);
    if (!(error instanceof Failure)) throw error;
    throw new Failure(
      'archive_not_read_back',
      `The archive could not be read back, and was removed. Check its disk or bucket. ${error.message}`,
      { details: error.details, cause: error },
    );
  }
}
