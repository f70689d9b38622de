// Builds dumps for the tests: in memory, in folders, and as zips that no zip library would write.
import { mkdir, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { crc32, deflateRawSync } from 'node:zlib';
import { BSON } from 'mongodb';
import { openDump } from '../../src/archive/open-dump.js';
import { Refusal } from '../../src/runtime/errors.js';
import { newDirectory } from '../support/cleanup.js';

export const EXPORTS = fileURLToPath(new URL('../fixtures/exports', import.meta.url));

export const bson = (fields) => Buffer.from(BSON.serialize(fields));

export function collection(name, documents = [], definition = {}) {
  async function* read() {
    if (documents.length > 0) yield documents.map((document) => Buffer.from(document));
  }
  return { name, type: 'collection', options: bson({}), indexes: [], read, ...definition };
}

export function dumpOf(collections, metadata = {}) {
  return {
    metadata: { tenantCode: 'ACM1001', dbName: 'shop', ...metadata },
    collections,
    warnings: [],
  };
}

/** Each collection's definition and documents, by name. */
export async function contentOf(dump) {
  const content = Object.create(null);
  for (const { name, type, options, indexes, read } of dump.collections) {
    const documents = [];
    for await (const batch of read()) documents.push(...batch);
    content[name] = { type, options, indexes, documents };
  }
  return content;
}

let scratchDir;

/** Opens a path or a stored file, and reads all of it. */
export async function readDump(source, options = {}) {
  scratchDir ??= await newDirectory();
  const dump = await openDump(typeof source === 'string' ? { path: source } : source, {
    scratchDir,
    ...options,
  });
  try {
    return { metadata: dump.metadata, warnings: dump.warnings, content: await contentOf(dump) };
  } finally {
    await dump.close();
  }
}

export async function expectRefusal(work, code, naming) {
  const error = await work.then(
    () => 'no refusal',
    (thrown) => thrown,
  );
  expect(error).toBeInstanceOf(Refusal);
  expect({ code: error.code, message: error.message }).toEqual({
    code,
    message: expect.stringContaining(naming),
  });
}

export async function folderOf(files) {
  const folder = await newDirectory();
  for (const [path, content] of Object.entries(files)) {
    await mkdir(dirname(join(folder, path)), { recursive: true });
    await writeFile(join(folder, path), content);
  }
  return folder;
}

export async function fileOf(name, content) {
  return join(await folderOf({ [name]: content }), name);
}

/** Little-endian numbers, each given as `[bytes, value]`. */
function packed(...fields) {
  return Buffer.concat(
    fields.map(([size, number]) => {
      const bytes = Buffer.alloc(8);
      bytes.writeBigUInt64LE(BigInt(number));
      return bytes.subarray(0, size);
    }),
  );
}

/** Entries are `[name, content, {method, flags, mode, size}]`. With `zip64`, only offsets are wide. */
export function zipOf(entries, { zip64 = false, comment = '' } = {}) {
  const bodies = [];
  const headers = [];
  let offset = 0;
  for (const [entryName, text, { method = 8, flags = 0, mode = 0o100644, size } = {}] of entries) {
    const [name, content] = [Buffer.from(entryName), Buffer.from(text)];
    const stored = method === 8 ? deflateRawSync(content, { level: 9 }) : content;
    const extra = zip64 ? packed([2, 1], [2, 8], [8, offset]) : Buffer.alloc(0);
    // prettier-ignore
    const shared = packed([2, 45], [2, flags], [2, method], [4, 0], [4, crc32(content)],
      [4, stored.length], [4, size ?? content.length], [2, name.length]);
    const body = Buffer.concat([packed([4, 0x04034b50]), shared, packed([2, 0]), name, stored]);
    const place = packed([2, extra.length], [8, 0], [2, mode], [4, zip64 ? 0xffffffff : offset]);
    headers.push(packed([4, 0x02014b50], [2, 0x031e]), shared, place, name, extra);
    bodies.push(body);
    offset += body.length;
  }
  const directory = Buffer.concat(headers);
  const count = entries.length;
  // prettier-ignore
  const wideEnd = zip64 ? [
    [4, 0x06064b50], [8, 44], [4, 0], [8, 0], [8, count], [8, count], [8, directory.length], [8, offset],
    [4, 0x07064b50], [4, 0], [8, offset + directory.length], [4, 1],
  ] : [];
  // prettier-ignore
  const end = packed(...wideEnd, [4, 0x06054b50], [4, 0], [2, count], [2, count],
    [4, directory.length], [4, zip64 ? 0xffffffff : offset], [2, comment.length]);
  return Buffer.concat([...bodies, directory, end, Buffer.from(comment)]);
}
