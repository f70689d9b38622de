// Collections that are one tenant's whole, by a pattern such as `custom_{code}_*` or `*_{code}`.

/** Each place in the name at which the pattern could have its code. */
export function codePlacesIn(name: string, pattern: string): [start: number, end: number][] {
  const [head = '', tail = ''] = pattern.split('{code}');
  const [before, after] = [head.replace('*', ''), tail.replace('*', '')];
  const starts = occurrencesOf(before, name)
    .filter((at) => at === 0 || head.startsWith('*'))
    .map((at) => at + before.length);
  const ends = occurrencesOf(after, name).filter(
    (at) => at + after.length === name.length || tail.endsWith('*'),
  );
  return starts.flatMap((start) =>
    ends.filter((end) => end > start).map((end): [number, number] => [start, end]),
  );
}

function occurrencesOf(piece: string, name: string): number[] {
  const places = Array.from({ length: name.length + 1 }, (_, at) => at);
  return places.filter((at) => name.startsWith(piece, at));
}
