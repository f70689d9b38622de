import { createReadStream } from 'node:fs';
import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { StringDecoder } from 'node:string_decoder';
import { newScratchFolder } from './scratch.js';

const RUN_LENGTH = 50_000;

interface Keyed {
  key: string;
}

export function byBytes(a: string, b: string): number {
  return Buffer.compare(Buffer.from(a), Buffer.from(b));
}

/** In the order of their keys' UTF-8 bytes, each key once. All but the last run wait on disk. */
export async function* sortedByKey<Item extends Keyed>(
  items: AsyncIterable<Item>,
  runLength = RUN_LENGTH,
): AsyncGenerator<Item> {
  const runs: (Iterator<Item> | AsyncIterator<Item>)[] = [];
  let folder: string | undefined;
  try {
    let run: Item[] = [];
    for await (const item of items) {
      if (run.push(item) < runLength) continue;
      const path = join((folder ??= newScratchFolder()), `${runs.length}`);
      const lines = sortRun(run).map((each) => `${JSON.stringify(each)}\n`);
      await writeFile(path, lines.join(''));
      runs.push(readRun(path));
      run = [];
    }
    runs.push(sortRun(run).values());
    yield* merge(runs);
  } finally {
    for (const run of runs) await run.return?.();
    if (folder) await rm(folder, { recursive: true, force: true });
  }
}

export async function* jsonLines<Item>(chunks: AsyncIterable<Buffer>): AsyncGenerator<Item> {
  const decoder = new StringDecoder();
  let rest = '';
  for await (const chunk of chunks) {
    const lines = (rest + decoder.write(chunk)).split('\n');
    rest = lines.pop() ?? '';
    for (const line of lines) yield JSON.parse(line) as Item;
  }
}

function sortRun<Item extends Keyed>(run: Item[]): Item[] {
  return run
    .map((item) => ({ item, bytes: Buffer.from(item.key) }))
    .sort((a, b) => a.bytes.compare(b.bytes))
    .map(({ item }) => item);
}

async function* readRun<Item>(path: string): AsyncGenerator<Item> {
  yield* jsonLines<Item>(createReadStream(path, { highWaterMark: 16 * 1024 }));
}

async function* merge<Item extends Keyed>(
  runs: (Iterator<Item> | AsyncIterator<Item>)[],
): AsyncGenerator<Item> {
  /** The next of each run, the least last. */
  const heads: { item: Item; run: (typeof runs)[number] }[] = [];
  const advance = async (run: (typeof runs)[number]): Promise<void> => {
    const next = await run.next();
    if (next.done) return;
    const before = heads.findLastIndex(({ item }) => byBytes(item.key, next.value.key) > 0);
    heads.splice(before + 1, 0, { item: next.value, run });
  };
  for (const run of runs) await advance(run);
  let last: string | undefined;
  for (let head = heads.pop(); head; head = heads.pop()) {
    if (head.item.key !== last) yield head.item;
    last = head.item.key;
    await advance(head.run);
  }
}
