import type { FileStore } from '../../archive/file-store.js';
import { idOf } from '../../bson/identity.js';
import type { RawValue } from '../../bson/walker.js';
import { localKey } from '../ids/id-map.js';
import { KEY_BYTES } from '../ids/key-table.js';
import type { SpillMap } from '../ids/spill-map.js';
import { readFile, writeFiles, type StagedFile } from '../read/staged-files.js';
import type { Work } from '../work/work.js';

type Batches = AsyncIterable<Buffer[]> | Iterable<Buffer[]>;

/** Files that were written together. Layer 0 is a whole read of a collection. */
interface Layer {
  number: number;
  files: StagedFile[];
}

/** Staged files that can take changes. A change is a new layer, which hides the same ids below it. */
export class StagedChanges {
  private readonly layers = new Map<string, Layer[]>();
  private readonly entry = Buffer.alloc(KEY_BYTES);
  private lastLayer = 0;

  /** `latest` has the number of the layer that last spoke of each id. */
  constructor(
    private readonly store: FileStore,
    staged: ReadonlyMap<string, StagedFile[]>,
    private readonly latest: SpillMap,
    private readonly work: Work,
  ) {
    for (const [name, files] of staged) this.layers.set(name, [{ number: 0, files }]);
  }

  /** Of these ids, only `documents` are left. */
  async replace(name: string, ids: readonly RawValue[], documents: Buffer[]): Promise<void> {
    const files = await this.write([documents]);
    const number = ++this.lastLayer;
    this.entry.writeUInt32LE(number);
    for (const id of ids) this.latest.set(localKey(name, id), this.entry);
    const layers = this.layers.get(name) ?? [];
    layers.push({ number, files });
    this.layers.set(name, layers);
  }

  async replaceAll(name: string, batches: Batches): Promise<void> {
    const files = await this.write(batches);
    this.layers.set(name, [{ number: ++this.lastLayer, files }]);
  }

  async *read(name: string, { withHidden = false } = {}): AsyncGenerator<Buffer[]> {
    for (const { number, files } of this.layers.get(name) ?? []) {
      const isHidden = (document: Buffer): boolean =>
        this.latest.get(localKey(name, idOf(document)), this.entry) &&
        this.entry.readUInt32LE() > number;
      for (const file of files) {
        for await (const batch of readFile(this.store, file, name))
          yield withHidden ? batch : batch.filter((document) => !isHidden(document));
      }
    }
  }

  /** The collection as plain staged files again. */
  async flattened(name: string): Promise<StagedFile[]> {
    const layers = this.layers.get(name) ?? [];
    return layers.length > 1 ? this.write(this.read(name)) : (layers[0]?.files ?? []);
  }

  private write(batches: Batches): Promise<StagedFile[]> {
    const { work } = this;
    return writeFiles(this.store, batches, work, async () => {
      await work.pace?.(0);
      work.signal.throwIfAborted();
    });
  }
}
