/*
 * A tenant's objects in S3. Each is hashed on its way and again when it is read back, and a ledger
 * in the job's folder says which versions were found equal. Entity tags could not say that: they
 * differ with part sizes and with encryption. So under the freeze it is enough to list both sides,
 * and to copy what is not as the ledger has it. Listings are sorted as the ledger is, since
 * servers differ in their order, and are read side by side. So memory does not grow with the number
 * of objects.
 */
import { createHash } from 'node:crypto';
import type { FileStore } from '../../archive/file-store.js';
import type { SettingsOf } from '../../client/services.js';
import { byBytes, jsonLines, sortedByKey } from '../../files/sorted.js';
import { inOrder } from '../../runtime/in-order.js';
import { notEmpty, type Transfer, type ServiceKind } from './kind.js';
import { s3Erasing } from './s3-dump.js';
import { OBJECTS_AT_ONCE, S3Folder, type Listed, type Read } from './s3-folder.js';
import { KeyCheck } from './s3-keys.js';
import { OverwrittenObjects } from './s3-overwritten.js';

type Settings = SettingsOf<'s3'>;

const LEDGER = 'ledger.v1.jsonl';

interface Entry {
  key: string;
  source: Read;
  target: Read;
}

interface Row {
  key: string;
  source?: Listed;
  target?: Listed;
  entry?: Entry;
}

export const s3Kind: ServiceKind<Settings> = {
  async overlap(task, a, b, mayProbe) {
    const prefixes = [a, b].map((location) => S3Folder.prefixOf(location, task.tenantCode));
    const [outer = '', inner = ''] = prefixes.sort();
    if (a.settings.bucket !== b.settings.bucket || !inner.startsWith(outer)) return false;
    if (a.settings.endpoint === b.settings.endpoint) return true;
    if (!mayProbe) return false;
    // Two addresses may be one server. An empty object that is written at one shows at the other.
    const probe = `${inner}.tenantflow-probe-${task.jobId}`;
    const isSeen = async (folder: S3Folder): Promise<boolean> => (await folder.size()).items > 0;
    const writeAndLook = async (folder: S3Folder): Promise<boolean> => {
      await folder.touch('');
      return S3Folder.lend(task, b, isSeen, probe).finally(() => folder.erase());
    };
    return S3Folder.lend(task, a, writeAndLook, probe);
  },

  preflight: (transfer, staleCopy) =>
    withFolders(transfer, async (source, target) => {
      if ((await target.countHeld(1)) > 0 && !staleCopy) throw notEmpty(transfer, 'objects');
      const keys = new KeyCheck(transfer);
      return { ...(await source.size(keys)), warnings: keys.warnings() };
    }),

  copy: (transfer) =>
    withFolders(transfer, (source, target) => {
      const { notes, retained } = transfer;
      const run = (overwritten?: OverwrittenObjects): Promise<void> =>
        notes.write(LEDGER, bringUpToDate(transfer, source, target, overwritten), {
          scratch: true,
        });
      return retained
        ? OverwrittenObjects.lend(transfer, transfer.target, retained.copyId, run)
        : run();
    }),

  verify: (transfer) =>
    withFolders(transfer, async (source, target) => {
      const sums = { source: new Sum('source'), target: new Sum('target') };
      for await (const row of sideBySide(source, target, transfer.notes)) {
        sums.source.add(row);
        sums.target.add(row);
      }
      return { source: sums.source.tally(), target: sums.target.tally(), bytes: sums.source.bytes };
    }),

  async discard(transfer) {
    const { target, retained } = transfer;
    if (!retained) await s3Kind.purge(transfer, target);
    else await OverwrittenObjects.lend(transfer, target, retained.copyId, (kept) => kept.putBack());
  },

  reusesCopy: () => true,

  whyCannotKeep: (transfer) => OverwrittenObjects.whyNoAccess(transfer, transfer.target),

  purgeOverwritten: (task, location, copyId) => OverwrittenObjects.purge(task, location, copyId),

  purge: (task, location) =>
    S3Folder.lend(task, location, async (folder) => ({
      erased: await folder.erase(),
      left: await folder.countHeld(),
    })),

  count: (task, location) => S3Folder.lend(task, location, (folder) => folder.countHeld()),

  erasing: s3Erasing,
};

function withFolders<Result>(
  transfer: Transfer<Settings>,
  work: (source: S3Folder, target: S3Folder) => Promise<Result>,
): Promise<Result> {
  return S3Folder.lend(transfer, transfer.source, (source) =>
    S3Folder.lend(transfer, transfer.target, (target) => work(source, target)),
  );
}

/** Makes the target equal to the source, and gives the lines of the new ledger. */
async function* bringUpToDate(
  transfer: Transfer<Settings>,
  source: S3Folder,
  target: S3Folder,
  overwritten: OverwrittenObjects | undefined,
): AsyncGenerator<Buffer> {
  const keys = new KeyCheck(transfer);
  const settle = async (row: Row): Promise<Entry | undefined> => {
    const { key } = row;
    if (digestOf(row, 'source') && digestOf(row, 'target')) return row.entry;
    if (row.source) keys.check(key);
    await transfer.mayWrite();
    const mayBeEqual = overwritten && !row.entry && row.source?.bytes === row.target?.bytes;
    const equal = mayBeEqual && (await source.equalIn(target, key));
    if (equal) return { key, source: equal[0], target: equal[1] };
    await overwritten?.setAside(key);
    const sent = row.source && (await source.copyTo(target, key));
    if (!sent && row.target && !overwritten) await target.remove(key);
    if (!sent) return undefined;
    return { key, source: sent, target: await target.requireCopy(key, sent) };
  };
  const rows = sideBySide(source, target, transfer.notes);
  for await (const entry of inOrder(rows, OBJECTS_AT_ONCE, settle)) {
    if (entry) yield Buffer.from(`${JSON.stringify(entry)}\n`);
  }
}

/** The digest of what a side holds now, if the ledger knows that version. */
function digestOf(row: Row, side: 'source' | 'target'): string | undefined {
  const read = row.entry?.[side];
  return read?.version === row[side]?.version ? read?.digest : undefined;
}

class Sum {
  bytes = 0;
  private items = 0;
  private readonly hash = createHash('sha256');

  constructor(private readonly side: 'source' | 'target') {}

  add(row: Row): void {
    const listed = row[this.side];
    if (!listed) return;
    this.items++;
    this.bytes += listed.bytes;
    this.hash.update(JSON.stringify([row.key, digestOf(row, this.side) ?? `unread ${this.side}`]));
  }

  tally(): { items: number; checksum: string } {
    return { items: this.items, checksum: this.hash.digest('hex') };
  }
}

async function* sideBySide(
  source: S3Folder,
  target: S3Folder,
  notes: FileStore,
): AsyncGenerator<Row> {
  const streams = [
    sortedByKey(source.list()),
    sortedByKey(target.list()),
    readLedger(notes),
  ] as const;
  try {
    const heads = await Promise.all(streams.map(headOf));
    for (;;) {
      const [key] = heads.flatMap((head) => head?.key ?? []).sort(byBytes);
      if (key === undefined) return;
      const [inSource, inTarget, entry] = heads.map((head) =>
        head?.key === key ? head : undefined,
      );
      yield { key, source: inSource, target: inTarget, entry } as Row;
      for (const [at, stream] of streams.entries()) {
        if (heads[at]?.key === key) heads[at] = await headOf(stream);
      }
    }
  } finally {
    await Promise.all(streams.map((stream) => stream.return(undefined)));
  }
}

async function headOf(stream: AsyncIterator<Listed | Entry>): Promise<Listed | Entry | undefined> {
  const next = await stream.next();
  return next.done ? undefined : next.value;
}

async function* readLedger(notes: FileStore): AsyncGenerator<Entry> {
  if (await notes.size(LEDGER)) yield* jsonLines<Entry>(notes.read(LEDGER));
}
