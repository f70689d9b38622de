/** Cuts a list into runs within both limits. An item above the byte limit travels alone. */
export function* inGroups<T>(
  items: Iterable<T>,
  limits: { items: number; bytes: number },
  sizeOf: (item: T) => number,
): Generator<T[]> {
  let group: T[] = [];
  let bytes = 0;
  for (const item of items) {
    const size = sizeOf(item);
    if (group.length > 0 && (group.length >= limits.items || bytes + size > limits.bytes)) {
      yield group;
      group = [];
      bytes = 0;
    }
    group.push(item);
    bytes += size;
  }
  if (group.length > 0) yield group;
}

export function totalBytes(documents: readonly Buffer[]): number {
  return documents.reduce((sum, document) => sum + document.length, 0);
}

export async function collect<T>(batches: AsyncIterable<T[]>): Promise<T[]> {
  const items: T[] = [];
  for await (const batch of batches) for (const item of batch) items.push(item);
  return items;
}

/** The first documents, until there are `most` of them or they exceed `mostBytes`. */
export async function collectFirst(
  batches: AsyncIterable<Buffer[]>,
  most: number,
  mostBytes: number,
): Promise<{ documents: Buffer[]; hasMore: boolean }> {
  const documents: Buffer[] = [];
  let bytes = 0;
  for await (const batch of batches) {
    for (const document of batch) {
      if (documents.length === most || bytes > mostBytes) return { documents, hasMore: true };
      // A copy, which lets go of the rest of its batch.
      documents.push(Buffer.from(document));
      bytes += document.length;
    }
  }
  return { documents, hasMore: false };
}

export async function firstOf(batches: AsyncIterable<Buffer[]>): Promise<Buffer | undefined> {
  for await (const [document] of batches) if (document) return document;
  return undefined;
}

export async function countOf(batches: AsyncIterable<unknown[]>): Promise<number> {
  let count = 0;
  for await (const batch of batches) count += batch.length;
  return count;
}

/** It reads no further than the first that passes. */
export async function someIn<T>(
  batches: AsyncIterable<T[]>,
  test: (item: T) => boolean,
): Promise<boolean> {
  for await (const batch of batches) if (batch.some(test)) return true;
  return false;
}

export async function* mapBatches<From, To>(
  batches: AsyncIterable<From[]>,
  change: (batch: From[]) => To[] | Promise<To[]>,
): AsyncGenerator<To[]> {
  for await (const batch of batches) yield change(batch);
}
