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
import { Failure } from '../../runtime/errors.js';
import { notEmpty, type Transfer, type ServiceKind, type Size } from './kind.js';
import { S3Folder, type Listed, type Read } from './s3-folder.js';
import { KeyCheck } from './s3-keys.js';

type Settings = SettingsOf<'s3'>;

const LEDGER = 'ledger.v1.jsonl';
const OBJECTS_AT_ONCE = 8;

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
    const isSeen = async (folder: S3Folder): Promise<boolean> => (await sizeOf(folder)).items > 0;
    const writeAndLook = async (folder: S3Folder): Promise<boolean> => {
      await folder.touch('');
      return S3Folder.lend(task, b, isSeen, probe).finally(() => folder.erase());
    };
    return S3Folder.lend(task, a, writeAndLook, probe);
  },

  preflight: (transfer, staleCopy) =>
    withFolders(transfer, async (source, target) => {
      if (!staleCopy && (await countHeld(target, 1)) > 0) throw notEmpty(transfer, 'objects');
      const keys = new KeyCheck(transfer);
      return { ...(await sizeOf(source, keys)), warnings: keys.warnings() };
    }),

  copy: (transfer) =>
    withFolders(transfer, (source, target) =>
      transfer.notes.write(LEDGER, bringUpToDate(transfer, source, target), { scratch: true }),
    ),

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
    await s3Kind.purge(transfer, transfer.target);
  },

  purge: (task, location) =>
    S3Folder.lend(task, location, async (folder) => ({
      erased: await folder.erase(),
      left: await countHeld(folder),
    })),
};

function withFolders<Result>(
  transfer: Transfer<Settings>,
  work: (source: S3Folder, target: S3Folder) => Promise<Result>,
): Promise<Result> {
  return S3Folder.lend(transfer, transfer.source, (source) =>
    S3Folder.lend(transfer, transfer.target, (target) => work(source, target)),
  );
}

async function sizeOf(folder: S3Folder, keys?: KeyCheck): Promise<Size> {
  const size = { items: 0, bytes: 0 };
  for await (const { key, bytes } of folder.list()) {
    keys?.check(key);
    size.items++;
    size.bytes += bytes;
  }
  return size;
}

/** Without the empty objects that stand for folders, which some servers cannot remove. */
async function countHeld(folder: S3Folder, most = Infinity): Promise<number> {
  let count = 0;
  for await (const { key, bytes } of folder.list()) {
    if ((bytes > 0 || !/(^|\/)$/.test(key)) && ++count >= most) break;
  }
  return count;
}

/** Makes the target equal to the source, and gives the lines of the new ledger. */
async function* bringUpToDate(
  transfer: Transfer<Settings>,
  source: S3Folder,
  target: S3Folder,
): AsyncGenerator<Buffer> {
  const keys = new KeyCheck(transfer);
  const settle = async (row: Row): Promise<Entry | undefined> => {
    const { key } = row;
    if (digestOf(row, 'source') && digestOf(row, 'target')) return row.entry;
    if (row.source) keys.check(key);
    await transfer.mayWrite();
    const sent = row.source && (await source.copyTo(target, key));
    if (!sent) return row.target && target.remove(key).then(() => undefined);
    const arrived = await target.read(key, sent);
    if (arrived?.digest === sent.digest) return { key, source: sent, target: arrived };
    throw new Failure(
      'service_copy_differs',
      `An object of service ${transfer.service} reads differently in the target than it was written.`,
      { details: `Its key ends in ${JSON.stringify(key)}.` },
    );
  };

  const running: Promise<Entry | undefined>[] = [];
  async function* takeUntil(left: number): AsyncGenerator<Buffer> {
    while (running.length > left) {
      const entry = await running.shift();
      if (entry) yield Buffer.from(`${JSON.stringify(entry)}\n`);
    }
  }
  try {
    for await (const row of sideBySide(source, target, transfer.notes)) {
      const settling = settle(row);
      // Its error is met when its turn comes.
      settling.catch(() => {});
      running.push(settling);
      yield* takeUntil(OBJECTS_AT_ONCE - 1);
    }
    yield* takeUntil(0);
  } finally {
    // An undo must not start while an upload still runs.
    await Promise.allSettled(running);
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
