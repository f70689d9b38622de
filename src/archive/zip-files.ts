// Lists a zip from its central directory, and reads entries by range. unzipper parses the
// directory. It trusts every count and checks no entry, so the limits are applied before it is
// called, and entries are inflated and checked here.
import { Readable } from 'node:stream';
import { crc32, createInflateRaw, inflateRawSync } from 'node:zlib';
import unzipper from 'unzipper';
import {
  bytesOf,
  isClutter,
  safePath,
  through,
  withoutDuplicates,
  ZLIB_CHUNK_BYTES,
  type DumpFile,
  type Reading,
} from './dump-file.js';
import { withReadAhead, type RangedFile } from './ranged-file.js';
import { blame, damaged, tooLarge, unsafe, unsupported } from './refusals.js';

const LOCAL_HEADER = { signature: 0x04034b50, bytes: 30 };
const DIRECTORY_HEADER = { signature: 0x02014b50, bytes: 46 };
const END = { signature: 0x06054b50, bytes: 22 };
const ZIP64_LOCATOR = { signature: 0x07064b50, bytes: 20 };
const ZIP64_END = { signature: 0x06064b50, bytes: 56 };
const LONGEST_COMMENT = 0xffff;
/** Below this, a stream and another thread cost more than the work. It inflates to 8 MiB at most. */
const SMALL_ENTRY_BYTES = 8 * 1024;
const STORED = 0;
const DEFLATED = 8;
const ENCRYPTED_FLAG = 1;
const UNIX_KIND = { mask: 0o170000, allowed: [0, 0o100000, 0o040000] };

interface DirectoryPlace {
  entries: number;
  start: number;
  bytes: number;
  /** Where the end record starts. */
  endAt: number;
}

/** unzipper's own types leave out the options, and `custom`. */
const openCustom = (
  unzipper.Open as unknown as {
    custom: (source: object, options: { tailSize: number }) => Promise<unzipper.CentralDirectory>;
  }
).custom;

export function isZip(head: Buffer): boolean {
  return head.length >= 4 && [LOCAL_HEADER.signature, END.signature].includes(head.readUInt32LE());
}

export async function zipFiles(zip: RangedFile, reading: Reading): Promise<DumpFile[]> {
  const place = await findDirectory(zip, reading);
  reading.allowance.checkEntries(place.entries);
  const content = withReadAhead(zip);
  const files: DumpFile[] = [];
  for (const entry of await readDirectory(zip, place, reading)) {
    const path = safePath(entry.path);
    checkEntry(entry, place, reading);
    if (entry.type === 'Directory' || isClutter(path)) continue;
    checkReadable(entry);
    reading.allowance.expand(path, entry.uncompressedSize);
    files.push({ path, read: () => readEntry(content, entry, path) });
  }
  return withoutDuplicates(files);
}

async function findDirectory(zip: RangedFile, { name }: Reading): Promise<DirectoryPlace> {
  const tailStart = Math.max(0, zip.size - ZIP64_LOCATOR.bytes - END.bytes - LONGEST_COMMENT);
  const tail = await bytesOf(zip.read({ start: tailStart }));
  const isEnd = (at: number): boolean =>
    tail.readUInt32LE(at) === END.signature &&
    at + END.bytes + tail.readUInt16LE(at + 20) <= tail.length;
  let at = tail.length - END.bytes;
  while (at >= 0 && !isEnd(at)) at--;
  if (at < 0) throw damaged(name, 'the zip is cut short, and has lost its list of entries');

  const endAt = tailStart + at;
  const place = {
    entries: tail.readUInt16LE(at + 10),
    bytes: tail.readUInt32LE(at + 12),
    start: tail.readUInt32LE(at + 16),
    endAt,
  };
  const disk = tail.readUInt16LE(at + 4);
  if (place.entries !== 0xffff && place.start !== 0xffffffff && disk !== 0xffff) return place;

  const locator = at - ZIP64_LOCATOR.bytes;
  if (locator >= 0 && tail.readUInt32LE(locator) === ZIP64_LOCATOR.signature) {
    const start = Math.min(Number(tail.readBigUInt64LE(locator + 8)), endAt);
    const record = await bytesOf(zip.read({ start, end: start + ZIP64_END.bytes }));
    if (record.length === ZIP64_END.bytes && record.readUInt32LE() === ZIP64_END.signature) {
      const entries = Number(record.readBigUInt64LE(32));
      const bytes = Number(record.readBigUInt64LE(40));
      return { entries, bytes, start: Number(record.readBigUInt64LE(48)), endAt };
    }
  }
  throw damaged(name, 'the zip64 end record is missing');
}

async function readDirectory(
  zip: RangedFile,
  { start, bytes, endAt }: DirectoryPlace,
  { name, allowance }: Reading,
): Promise<unzipper.File[]> {
  if (start > endAt) throw damaged(name, 'its list of entries is not where it should be');
  if (endAt - start > allowance.limits.maxMetadataBytes) {
    throw tooLarge(name, 'its list of entries is too long', 'Unzip it and import the folder.');
  }
  // From memory, because unzipper hangs when a stream that it reads fails.
  const directory = await bytesOf(zip.read({ start }));
  const source = {
    size: () => Promise.resolve(zip.size),
    stream: (offset: number) =>
      Readable.from(offset < start ? [] : [directory.subarray(offset - start)]),
  };
  try {
    const { files } = await openCustom(source, { tailSize: zip.size - endAt });
    // Too low a count would otherwise hide the last entries.
    const listedBytes = files.reduce((sum, entry) => sum + headerBytes(entry), 0);
    if (listedBytes !== bytes) throw new Error(`${listedBytes} of ${bytes} bytes are entries`);
    return files;
  } catch (error) {
    throw damaged(name, 'its list of entries cannot be read', error);
  }
}

function headerBytes(entry: unzipper.File): number {
  const { fileNameLength, extraFieldLength, fileCommentLength } = entry;
  return DIRECTORY_HEADER.bytes + fileNameLength + extraFieldLength + fileCommentLength;
}

function checkEntry(entry: unzipper.File, place: DirectoryPlace, { name }: Reading): void {
  const { offsetToLocalFileHeader, compressedSize, uncompressedSize } = entry;
  const isSound =
    entry.signature === DIRECTORY_HEADER.signature &&
    [offsetToLocalFileHeader, compressedSize, uncompressedSize].every(Number.isSafeInteger) &&
    offsetToLocalFileHeader + compressedSize < place.start;
  if (!isSound) throw damaged(name, 'its list of entries cannot be read');
  const kind = (entry.externalFileAttributes >>> 16) & UNIX_KIND.mask;
  if (!UNIX_KIND.allowed.includes(kind)) {
    throw unsafe(entry.path, 'it is a link or a device, not a file');
  }
}

function checkReadable({ path, flags, compressionMethod }: unzipper.File): void {
  const remedy = 'Unzip the dump and import the folder.';
  if (flags & ENCRYPTED_FLAG) throw unsupported(path, 'it is encrypted', remedy);
  if (compressionMethod !== STORED && compressionMethod !== DEFLATED) {
    throw unsupported(path, `it uses compression method ${compressionMethod}`, remedy);
  }
}

async function* readEntry(
  zip: RangedFile,
  entry: unzipper.File,
  path: string,
): AsyncGenerator<Buffer> {
  const start = await contentStart(zip, entry, path);
  const stored = zip.read({ start, end: start + entry.compressedSize });
  const isDeflated = entry.compressionMethod === DEFLATED && entry.compressedSize > 0;
  let size = 0;
  let crc = 0;
  try {
    for await (const chunk of isDeflated ? inflated(stored, entry.compressedSize) : stored) {
      size += chunk.length;
      if (size > entry.uncompressedSize) throw damaged(path, 'it is larger than the zip says');
      crc = crc32(chunk, crc);
      yield chunk;
    }
  } catch (error) {
    throw blame(path, error);
  }
  if (size < entry.uncompressedSize) throw damaged(path, 'it is smaller than the zip says');
  if (crc !== entry.crc32) throw damaged(path, 'its CRC is wrong');
}

async function* inflated(stored: AsyncIterable<Buffer>, bytes: number): AsyncGenerator<Buffer> {
  if (bytes < SMALL_ENTRY_BYTES) yield inflateRawSync(await bytesOf(stored));
  else yield* through(stored, createInflateRaw({ chunkSize: ZLIB_CHUNK_BYTES }));
}

/** The name is stored twice, and no CRC covers it, so the two are compared. */
async function contentStart(zip: RangedFile, entry: unzipper.File, path: string): Promise<number> {
  const start = entry.offsetToLocalFileHeader;
  const length = LOCAL_HEADER.bytes + entry.pathBuffer.length;
  const header = await bytesOf(zip.read({ start, end: start + length }));
  const matches =
    header.length === length &&
    header.readUInt32LE() === LOCAL_HEADER.signature &&
    header.readUInt16LE(26) === entry.pathBuffer.length &&
    header.toString('utf8', LOCAL_HEADER.bytes).replaceAll('\\', '/') ===
      entry.path.replaceAll('\\', '/');
  if (!matches) throw damaged(path, 'its header does not match the list of entries');
  return start + length + header.readUInt16LE(28);
}
