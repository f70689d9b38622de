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
