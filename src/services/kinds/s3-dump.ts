/*
 * A tenant's objects in a safety dump. A zip's list of entries is held in memory, so the objects do
 * not get an entry each: one entry has their contents end to end, and another has a line for each.
 */
import { createReadStream } from 'node:fs';
import { open, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { bytesOf } from '../../archive/dump-file.js';
import { damaged } from '../../archive/refusals.js';
import type { ServiceDump } from '../../archive/service-dump.js';
import type { SettingsOf } from '../../client/services.js';
import { Pieces } from '../../files/pieces.js';
import { newScratchFolder } from '../../files/scratch.js';
import { jsonLines, sortedByKey } from '../../files/sorted.js';
import { inOrder } from '../../runtime/in-order.js';
import { notEmpty, type Erasing, type Size } from './kind.js';
import { hashOf, OBJECTS_AT_ONCE, S3Folder, type Labels, type Read } from './s3-folder.js';
import { KeyCheck } from './s3-keys.js';

const CONTENTS = 'contents';
const INDEX = 'objects.jsonl';
/** Objects up to this size wait in memory, so that several can travel at once. */
const SMALL_BYTES = 1024 * 1024;

interface Saved extends Read, Labels {
  key: string;
}

type Content = AsyncIterable<Buffer> | Buffer[];

export const s3Erasing: Erasing<SettingsOf<'s3'>> = {
  preflight: (task, location) =>
    S3Folder.lend(task, location, async (folder) => {
      const size = await folder.size(new KeyCheck({ ...task, target: location }));
      const message =
        `The bucket of service ${task.service} keeps versions. All are erased, and only the ` +
        'current ones are in the safety dump.';
      const warnings = [{ code: 'service_versions_not_dumped', message }];
      return { ...size, warnings: (await folder.hasVersions()) ? warnings : [] };
    }),

  dump: (task, location, write) =>
    S3Folder.lend(task, location, async (folder) => {
      const keys = new KeyCheck({ ...task, target: location });
      const size = { items: 0, bytes: 0 };
      const scratch = newScratchFolder();
      const index = await open(join(scratch, INDEX), 'w', 0o600);
      async function* contents(): AsyncGenerator<Buffer> {
        const fetched = inOrder(folder.list(), OBJECTS_AT_ONCE, async ({ key, bytes }) => {
          keys.check(key);
          await task.mayWrite();
          const object = bytes <= SMALL_BYTES ? await folder.open(key) : undefined;
          const isSmall = object && object.bytes <= SMALL_BYTES;
          return { key, object, content: isSmall ? [await bytesOf(object.content)] : undefined };
        });
        for await (const { key, object: early, content } of fetched) {
          const object = early ?? (await folder.open(key));
          if (!object) continue;
          yield* content ?? object.content;
          const saved: Saved = { key, ...(await object.labels()), ...object.result() };
          await index.appendFile(`${JSON.stringify(saved)}\n`);
          size.items++;
          size.bytes += saved.bytes;
        }
      }
      async function* lines(): AsyncGenerator<Buffer> {
        yield* createReadStream(join(scratch, INDEX));
      }
      try {
        const entries = [
          { name: CONTENTS, content: contents() },
          { name: INDEX, content: lines() },
        ];
        await write({
          manifest: { prefix: S3Folder.prefixOf(location, task.tenantCode) },
          entries,
        });
        return size;
      } finally {
        await index.close();
        await rm(scratch, { recursive: true, force: true });
      }
    }),

  readBack: (_task, _location, dumps) => sizeOf(checkedObjects(dumps)),

  // Each object is looked at just before it goes, so that one that has changed since is kept.
  eraseSaved: (task, location, dump) =>
    S3Folder.lend(task, location, async (folder) => {
      const remove = async ({ key, version }: Saved): Promise<void> => {
        await task.mayWrite();
        if ((await folder.versionAt(key)) === version) await folder.remove(key);
      };
      if (dump) await drain(inOrder(indexOf(dump), OBJECTS_AT_ONCE, remove));
      await folder.eraseHistory();
    }),

  preflightRestore: (task, location, dumps) =>
    S3Folder.lend(task, location, async (folder) => {
      if ((await folder.countHeld(1)) > 0) throw notEmpty(task, 'objects');
      const keys = new KeyCheck({ ...task, target: location });
      const size = await sizeOf(checkedObjects(dumps), keys);
      return { ...size, warnings: keys.warnings() };
    }),

  restore: (task, location, dumps) =>
    S3Folder.lend(task, location, async (folder) => {
      const put = async ([saved, content]: [Saved, Content]): Promise<void> => {
        await task.mayWrite();
        await folder.write(saved.key, saved, content);
        await folder.requireCopy(saved.key, saved);
      };
      // A large object is sent as it is read, so the next one has to wait for it.
      async function* smallOnes(dump: ServiceDump): AsyncGenerator<[Saved, Content]> {
        for await (const [saved, content] of objectsIn(dump)) {
          if (saved.bytes > SMALL_BYTES) await put([saved, content]);
          else yield [saved, [await bytesOf(content)]];
        }
      }
      for (const dump of dumps) await drain(inOrder(smallOnes(dump), OBJECTS_AT_ONCE, put));
      return folder.size();
    }),
};

function indexOf(dump: ServiceDump): AsyncGenerator<Saved> {
  return jsonLines<Saved>(dump.read(INDEX));
}

async function* objectsIn(dump: ServiceDump): AsyncGenerator<[Saved, AsyncIterable<Buffer>]> {
  const contents = new Pieces(dump.read(CONTENTS));
  try {
    for await (const saved of indexOf(dump)) yield [saved, contents.take(saved.bytes)];
  } finally {
    await contents.close();
  }
}

async function* checkedObjects(dumps: ServiceDump[]): AsyncGenerator<Saved> {
  for (const dump of dumps) {
    for await (const [saved, content] of objectsIn(dump)) {
      const hash = hashOf(saved.headers, saved.untyped);
      for await (const chunk of content) hash.update(chunk);
      if (hash.digest('hex') !== saved.digest) {
        throw damaged(dump.name, 'an object in it is not as it was read');
      }
      yield saved;
    }
  }
}

/** A key that is in several dumps counts once. */
async function sizeOf(objects: AsyncIterable<Saved>, keys?: KeyCheck): Promise<Size> {
  async function* sizes(): AsyncGenerator<{ key: string; bytes: number }> {
    for await (const { key, bytes } of objects) yield { key, bytes };
  }
  const size = { items: 0, bytes: 0 };
  for await (const { key, bytes } of sortedByKey(sizes())) {
    keys?.check(key);
    size.items++;
    size.bytes += bytes;
  }
  return size;
}

async function drain(results: AsyncIterator<void>): Promise<void> {
  while (!(await results.next()).done);
}
