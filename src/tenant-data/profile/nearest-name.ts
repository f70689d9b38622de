// Tells a slip of the hand from a name that is simply not there.

const SHORTEST_WITH_A_SLIP = 4;
const SHORTEST_WITH_TWO_SLIPS = 12;

/** The one of `names` that was most likely meant, if any is near enough. */
export function nearestName(written: string, names: Iterable<string>): string | undefined {
  const near = [...names]
    .filter((name) => name !== written)
    .map((name) => ({ name, slips: slipsBetween(plain(written), plain(name)) }))
    .filter(({ slips }) => slips !== Infinity);
  return near.sort((a, b) => a.slips - b.slips)[0]?.name;
}

/** Case, separators and the ways to encode a letter make no difference. */
function plain(name: string): string {
  return name
    .normalize('NFKC')
    .toLowerCase()
    .replace(/[-_. ]/g, '');
}

/** Infinity where they are too far apart. Names with different numbers, like log1 and log2, are. */
function slipsBetween(a: string, b: string): number {
  if (a.replace(/\D/g, '') !== b.replace(/\D/g, '')) return Infinity;
  if (a === b) return 0;
  if (isPluralOf(a, b) || isPluralOf(b, a)) return 1;
  const length = Math.max(a.length, b.length);
  if (length >= SHORTEST_WITH_A_SLIP && isWithin(1, a, b)) return 1;
  return length >= SHORTEST_WITH_TWO_SLIPS && isWithin(2, a, b) ? 2 : Infinity;
}

function isPluralOf(plural: string, one: string): boolean {
  return plural === `${one}es` || plural === one.replace(/y$/, 'ies');
}

/** A slip adds, drops or changes a letter, or swaps two. */
function isWithin(slips: number, a: string, b: string): boolean {
  if (a === b) return true;
  if (slips === 0) return false;
  let same = 0;
  while (a[same] === b[same]) same++;
  const isRestWithin = (inA: number, inB: number): boolean =>
    isWithin(slips - 1, a.slice(same + inA), b.slice(same + inB));
  const isSwap = a[same] === b[same + 1] && a[same + 1] === b[same];
  return (
    isRestWithin(1, 0) || isRestWithin(0, 1) || isRestWithin(1, 1) || (isSwap && isRestWithin(2, 2))
  );
}
