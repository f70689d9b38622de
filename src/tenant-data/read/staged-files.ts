// The files of a staged dump: raw BSON, cut so that each file is one part of an import.
import { randomUUID } from 'node:crypto';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import type { FileStore } from '../../archive/file-store.js';
import { adjoiningRuns, splitDocuments } from '../../bson/split.js';
import { BsonType, MalformedBson } from '../../bson/walker.js';
import { Failure } from '../../runtime/errors.js';
import { PART_BYTES, partDocumentsOf } from '../work/parts.js';
import type { Work } from '../work/work.js';
import { checkedBlocks, Checksummer, WrongChecksum, type Checksums } from './checked-blocks.js';
import { IdList } from './id-list.js';

/** A smaller file is as quickly read itself. */
const LEAST_BYTES_FOR_ID_LIST = 1024 * 1024;

interface CheckedFile extends Checksums {
  file: string;
}

export interface StagedFile extends CheckedFile {
  documents: number;
  bytes: number;
  /** Its ids alone, so that a plan need not read the documents. */
  ids?: CheckedFile;
  /** Whether any `_id` is not an ObjectId. */
  hasUnusualIds?: boolean;
  /** The bytes of its largest document. */
  largest?: number;
}

/** The cuts depend on the documents alone, so staging an archive twice gives the same parts. */
export async function writeFiles(
  store: FileStore,
  batches: AsyncIterable<Buffer[]> | Iterable<Buffer[]>,
  work: Work,
  onBatch: (documents: number) => Promise<void>,
): Promise<StagedFile[]> {
  const mostDocuments = partDocumentsOf(work);
  const source =
    Symbol.asyncIterator in batches ? batches[Symbol.asyncIterator]() : batches[Symbol.iterator]();
  let waiting: Buffer[] = [];
  const hasMore = async (): Promise<boolean> => {
    while (waiting.length === 0) {
      const next = await source.next();
      if (next.done) return false;
      waiting = next.value;
    }
    return true;
  };

  async function* fill(file: StagedFile, ids: IdList): AsyncGenerator<Buffer> {
    const checksummer = new Checksummer();
    const hasRoom = (): boolean => file.documents < mostDocuments && file.bytes < PART_BYTES;
    while (hasRoom() && (await hasMore())) {
      let taken = 0;
      for (; taken < waiting.length && hasRoom(); taken++) {
        const document = waiting[taken]!;
        file.documents++;
        file.bytes += document.length;
        if (document.length > (file.largest ?? 0)) file.largest = document.length;
        if (document[4] !== BsonType.objectId) file.hasUnusualIds = true;
      }
      const documents = waiting.slice(0, taken);
      ids.add(documents);
      const runs = adjoiningRuns(documents);
      const chunk = runs.length === 1 ? runs[0]! : Buffer.concat(runs);
      waiting = waiting.slice(taken);
      checksummer.add(chunk);
      yield chunk;
      await onBatch(taken);
    }
    Object.assign(file, checksummer.checksums);
  }

  const files: StagedFile[] = [];
  try {
    while (await hasMore()) {
      const file: StagedFile = { file: `${randomUUID()}.bson`, documents: 0, bytes: 0, crc32: 0 };
      const ids = new IdList();
      await store.write(file.file, fill(file, ids), { scratch: true });
      if (ids.pieces && file.bytes >= LEAST_BYTES_FOR_ID_LIST)
        file.ids = await writeWhole(store, `${file.file}.ids`, Buffer.concat(ids.pieces));
      files.push(file);
    }
  } finally {
    await source.return?.();
  }
  return files;
}

async function writeWhole(store: FileStore, file: string, bytes: Buffer): Promise<CheckedFile> {
  await store.write(file, Readable.from([bytes]), { scratch: true });
  return { file, ...new Checksummer().add(bytes).checksums };
}

export async function* readFile(
  store: FileStore,
  staged: CheckedFile,
  collection: string,
): AsyncGenerator<Buffer[]> {
  try {
    yield* splitDocuments(checkedBlocks(store.read(staged.file), staged));
  } catch (error) {
    if (error instanceof WrongChecksum) throw damaged(`of "${collection}" fails its checksum`);
    throw error instanceof MalformedBson ? damaged(`of "${collection}" is damaged`) : error;
  }
}

export async function readJson<T>(store: FileStore, name: string): Promise<T | undefined> {
  // A file that a power cut has left empty counts as not written.
  if (!(await store.size(name))) return undefined;
  return JSON.parse((await buffer(store.read(name))).toString()) as T;
}

export async function writeJson(store: FileStore, name: string, value: unknown): Promise<void> {
  await writeWhole(store, name, Buffer.from(JSON.stringify(value)));
}

export function damaged(problem: string): Failure {
  return new Failure(
    'staged_dump_damaged',
    `The staged dump ${problem}. Check that all workers share one archive store, and start the job again.`,
  );
}
