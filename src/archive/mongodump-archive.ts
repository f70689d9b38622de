// What `mongodump --archive` writes: a magic number, then blocks. A block is a header document,
// any number of documents, and a terminator. The first block lists the collections. The others
// hold their rows, interleaved, and each collection's last block holds only its CRC. Since that
// can be read only in order, the chosen database is sorted into a scratch file per collection.
import { appendFile } from 'node:fs/promises';
import { join } from 'node:path';
import { EMPTY_DOCUMENT, getField, textOf } from '../bson/edit.js';
import { fromExtendedJson } from '../bson/extended-json/reader.js';
import { splitDocuments } from '../bson/split.js';
import { validateDocument } from '../bson/validate.js';
import { chooseDatabase } from './choose-database.js';
import { Crc64 } from './crc64.js';
import { DirectoryStore } from './directory-store.js';
import { chunksOf, documentsOf, noDocuments, type DumpFile, type Reading } from './dump-file.js';
import type { CollectionDefinition, Dump, DumpCollection } from './dump.js';
import { OPLOG_IGNORED } from './loose-layout.js';
import { BUCKETS_PREFIX, definitionOf, refuseBuckets } from './mongodump-metadata.js';
import { blame, damaged, quoted, unsupported } from './refusals.js';

const MAGIC = Buffer.of(0x6d, 0xe2, 0x99, 0x81);
const TERMINATOR = -1;
const ARCHIVE_VERSION = '0.1';

interface Namespace {
  db: string;
  collection: string;
  metadata: string;
  crc: Crc64;
  ended: boolean;
  /** Its scratch file, once it has rows. */
  spoolName?: string;
}

export function isMongodumpArchive(head: Buffer): boolean {
  return head.subarray(0, MAGIC.length).equals(MAGIC);
}

/** `scratchDir` is an empty folder, which must stay for as long as the dump is read. */
export async function mongodumpArchive(
  file: DumpFile,
  scratchDir: string,
  reading: Reading,
): Promise<Dump> {
  const sorter = new BlockSorter(scratchDir, reading);
  const chunks = afterMagic(chunksOf(file, reading));
  try {
    for await (const batch of splitDocuments(chunks, TERMINATOR)) await sorter.sort(batch);
    return sorter.finish();
  } catch (error) {
    throw blame(reading.name, error);
  }
}

async function* afterMagic(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let toSkip = MAGIC.length;
  for await (const chunk of chunks) {
    yield chunk.subarray(toSkip);
    toSkip = Math.max(0, toSkip - chunk.length);
  }
}

class BlockSorter {
  private readonly namespaces = new Map<string, Namespace>();
  /** What the next document is, or whose row. */
  private next: 'version' | 'listing' | 'header' | Namespace = 'version';
  private dbName: string | undefined;
  private spools = 0;

  constructor(
    private readonly scratchDir: string,
    private readonly reading: Reading,
  ) {}

  async sort(frames: Buffer[]): Promise<void> {
    const rows = new Map<Namespace, Buffer[]>();
    for (const frame of frames) {
      const { next } = this;
      if (frame.readInt32LE() === TERMINATOR) {
        this.endBlock();
      } else if (typeof next === 'string') {
        validateDocument(frame);
        if (next === 'version') this.checkVersion(frame);
        else if (next === 'listing') this.list(frame);
        else this.startBlock(frame);
      } else if (next.ended) {
        throw this.damaged(`${quoted(next.collection)} goes on after its end`);
      } else {
        next.crc.update(frame);
        if (next.db !== this.dbName) continue;
        if (!rows.has(next)) rows.set(next, []);
        rows.get(next)!.push(frame);
      }
    }
    for (const [namespace, documents] of rows) {
      namespace.spoolName ??= `${this.spools++}.bson`;
      const path = join(this.scratchDir, namespace.spoolName);
      await appendFile(path, Buffer.concat(documents), { mode: 0o600 });
    }
  }

  finish(): Dump {
    if (this.next !== 'header') throw this.damaged('it is cut short');
    const all = [...this.namespaces.values()];
    return {
      metadata: { dbName: this.dbName },
      collections: all.filter(({ db }) => db === this.dbName).map((one) => this.collectionOf(one)),
      warnings: all.some(({ db }) => db === '') ? [OPLOG_IGNORED] : [],
    };
  }

  private checkVersion(header: Buffer): void {
    const version = textOf(getField(header, 'version'));
    if (version === undefined) throw this.damaged('it has no header');
    if (version !== ARCHIVE_VERSION) {
      const problem = `it is a mongodump archive of version ${quoted(version)}`;
      throw unsupported(this.reading.name, problem, 'Dump to a folder instead.');
    }
    this.next = 'listing';
  }

  private list(item: Buffer): void {
    const { name, allowance } = this.reading;
    allowance.addMetadata(name, item.length);
    const { db, collection } = this.nameIn(item);
    const key = keyOf(db, collection);
    if (this.namespaces.has(key)) throw this.damaged(`it lists ${quoted(collection)} twice`);
    const metadata = textOf(getField(item, 'metadata')) ?? '';
    this.namespaces.set(key, { db, collection, metadata, crc: new Crc64(), ended: false });
    allowance.checkEntries(this.namespaces.size);
  }

  private startBlock(header: Buffer): void {
    const { db, collection } = this.nameIn(header);
    const namespace =
      this.namespaces.get(keyOf(db, collection)) ??
      this.namespaces.get(keyOf(db, collection.replace(BUCKETS_PREFIX, '')));
    if (!namespace) throw this.damaged(`it holds ${quoted(collection)}, which it does not list`);
    if (getField(header, 'EOF')?.bytes[0] === 1) {
      if (!getField(header, 'CRC')?.bytes.equals(namespace.crc.digest())) {
        throw this.damaged(`the CRC of ${quoted(collection)} is wrong`);
      }
      namespace.ended = true;
    }
    this.next = namespace;
  }

  private endBlock(): void {
    if (this.next === 'version' || this.next === 'header') throw this.damaged('a block is empty');
    if (this.next === 'listing') {
      // The oplog is listed with no database.
      const databases = [...this.namespaces.values()].map(({ db }) => db).filter(Boolean);
      this.dbName = chooseDatabase(databases, this.reading);
    }
    this.next = 'header';
  }

  private collectionOf(namespace: Namespace): DumpCollection {
    const definition = this.definitionOf(namespace);
    const { name, type } = definition;
    if (type === 'view') return { ...definition, read: noDocuments };
    if (!namespace.ended) throw this.damaged(`it is cut short before the end of ${quoted(name)}`);
    const { spoolName } = namespace;
    if (spoolName === undefined) return { ...definition, read: noDocuments };

    const { reading, scratchDir } = this;
    const rows = { path: name, read: () => new DirectoryStore(scratchDir).read(spoolName) };
    return type === 'timeseries'
      ? { ...definition, read: () => refuseBuckets(name, rows, reading) }
      : { ...definition, read: () => documentsOf(rows, 'bson', reading) };
  }

  private definitionOf({ collection, metadata }: Namespace): CollectionDefinition {
    const parsed = metadata ? fromExtendedJson(metadata, { holdsQueries: true }) : EMPTY_DOCUMENT;
    validateDocument(parsed);
    const definition = definitionOf(parsed, collection, this.reading.name);
    if (definition.name !== collection) throw this.damaged(`${quoted(collection)} has two names`);
    return definition;
  }

  private nameIn(document: Buffer): { db: string; collection: string } {
    const db = textOf(getField(document, 'db'));
    const collection = textOf(getField(document, 'collection'));
    if (db === undefined || !collection) throw this.damaged('a block names no collection');
    return { db, collection };
  }

  private damaged(problem: string): Error {
    return damaged(this.reading.name, problem);
  }
}

function keyOf(db: string, collection: string): string {
  return `${db}\0${collection}`;
}
