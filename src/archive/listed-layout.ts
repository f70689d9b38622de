// Our own archives, in which the manifest lists every entry with its count and checksum.
import { definitionsIn, documentsOf, noDocuments } from './dump-file.js';
import type { DocumentFormat, DumpFile, Reading } from './dump-file.js';
import type { DumpCollection } from './dump.js';
import { decodeOptions, MANIFEST_NAME, Tally } from './manifest.js';
import type { Content, ManifestCollection } from './manifest.js';
import { damaged, quoted } from './refusals.js';

/** `files` are all but the manifest, and `root` is the manifest's folder with its `/`. */
export async function listedCollections(
  listed: ManifestCollection[],
  files: DumpFile[],
  root: string,
  reading: Reading,
): Promise<DumpCollection[]> {
  const unclaimed = new Map(files.map((file) => [file.path, file]));
  const claim = (entry: string): DumpFile => {
    const file = unclaimed.get(root + entry);
    if (!file) throw damaged(reading.name, `its manifest lists ${quoted(entry)}, which is missing`);
    unclaimed.delete(file.path);
    return file;
  };

  const collections = new Map<string, DumpCollection>();
  for (const item of listed) {
    const { name, type, entry, indexes } = item;
    if (collections.has(name) || (entry === null) !== (type === 'view')) {
      throw damaged(MANIFEST_NAME, `it lists ${quoted(name)} wrongly`);
    }
    const file = entry === null ? undefined : claim(entry);
    collections.set(name, {
      name,
      type,
      options: decodeOptions(item),
      indexes: indexes ? await readIndexes(claim(indexes.entry), indexes, reading) : [],
      read: file ? () => readChecked(file, item, reading) : noDocuments,
    });
  }
  const [extra] = unclaimed.keys();
  if (extra !== undefined) {
    throw damaged(reading.name, `it holds ${quoted(extra)}, which its manifest does not list`);
  }
  return [...collections.values()];
}

async function readIndexes(file: DumpFile, expected: Content, reading: Reading): Promise<Buffer[]> {
  const indexes = await definitionsIn(file, formatOf(file), reading);
  check(file, new Tally().add(indexes), expected);
  return indexes;
}

async function* readChecked(
  file: DumpFile,
  expected: Omit<Content, 'entry'>,
  reading: Reading,
): AsyncGenerator<Buffer[]> {
  const tally = new Tally();
  for await (const batch of documentsOf(file, formatOf(file), reading)) {
    tally.add(batch);
    yield batch;
  }
  check(file, tally, expected);
}

function check({ path }: DumpFile, tally: Tally, expected: Omit<Content, 'entry'>): void {
  const { count, checksum } = tally.result();
  if (count !== expected.count) {
    throw damaged(path, `it holds ${count} documents, and the manifest says ${expected.count}`);
  }
  if (checksum !== expected.checksum) throw damaged(path, 'its checksum is wrong');
}

function formatOf({ path }: DumpFile): DocumentFormat {
  return path.endsWith('.bson') ? 'bson' : 'jsonl';
}
