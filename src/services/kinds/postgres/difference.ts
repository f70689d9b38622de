// The rows in which a retained copy differs from the tenant. Both servers hash their own, so that
// only hashes travel to find them.
import { isDeepStrictEqual } from 'node:util';
import { readForeignKeys } from './foreign-keys.js';
import { query } from './session.js';
import { overlaps, type Ends, type OpenTable, type Pair } from './tables.js';

/** How many digits of their hashes put rows into one group: first 4,096 groups, then one for each. */
const DIGITS = [3, 32];
const MOST_ROWS_TO_LIST = 100_000;

interface Group {
  hash: string;
  count: string;
  sum: string;
}

interface Difference {
  pair: Pair;
  /** The target has rows that must go. A row that has changed is removed and inserted. */
  losesRows: boolean;
}

/** The same ends, in which only the rows that must be written again count as the tenant's. */
export async function narrowToDifference(ends: Ends): Promise<Ends> {
  const found: Difference[] = [];
  for (const pair of ends.pairs) found.push(await differenceIn(pair));

  // A row cannot go while others point at it, so their whole table goes and comes with it.
  const keys = await readForeignKeys(ends.target.client, ends.target.tables);
  const pointsAtLoss = ([, to]: Pair): boolean =>
    keys.some(
      ({ child, parent }) =>
        overlaps(to, child) && found.some((one) => one.losesRows && overlaps(one.pair[1], parent)),
    );
  for (;;) {
    const at = ends.pairs.findIndex((pair, at) => found[at]!.pair !== pair && pointsAtLoss(pair));
    if (at < 0) break;
    found[at] = { pair: ends.pairs[at]!, losesRows: true };
  }
  const pairs = found.map(({ pair }) => pair);
  return { ...ends, pairs, target: { ...ends.target, tables: pairs.map(([, to]) => to) } };
}

async function differenceIn(whole: Pair): Promise<Difference> {
  let difference: Difference = { pair: whole, losesRows: true };
  for (const digits of DIGITS) {
    const [from, to] = difference.pair;
    const [ours, theirs] = await Promise.all([groupsIn(from, digits), groupsIn(to, digits)]);
    const differing = [...new Set([...ours.keys(), ...theirs.keys()])].filter(
      (hash) => !isDeepStrictEqual(ours.get(hash), theirs.get(hash)),
    );
    const rowsIn = (groups: typeof ours): number =>
      differing.reduce((sum, hash) => sum + Number(groups.get(hash)?.count ?? 0), 0);
    const pair: Pair = [among(whole[0], differing), among(whole[1], differing)];
    difference = { pair, losesRows: rowsIn(theirs) > 0 };
    if (!difference.losesRows || rowsIn(ours) + rowsIn(theirs) > MOST_ROWS_TO_LIST) break;
  }
  return difference;
}

async function groupsIn(table: OpenTable, digits: number): Promise<Map<string, Group>> {
  const groups = await query<Group>(
    table.client,
    `SELECT left(hash, ${digits}) AS hash, count(*), sum(('x' || right(hash, 16))::bit(64)::bigint)
     FROM (SELECT ${hashOf(table, 't')} AS hash FROM ${table.rows} t
           WHERE ${table.owned('t')} OFFSET 0) hashes
     GROUP BY 1`,
  );
  return new Map(groups.map((group) => [group.hash, group]));
}

/** The hashes are the servers' own hex digits, and all of one length. */
function among(table: OpenTable, hashes: readonly string[]): OpenTable {
  const owned = (alias: string): string =>
    hashes.length === 0
      ? 'false'
      : `(${table.owned(alias)} AND left(${hashOf(table, alias)}, ${hashes[0]!.length})
          IN (SELECT unnest('{${hashes.join()}}'::text[])))`;
  return { ...table, owned };
}

function hashOf({ columns }: OpenTable, alias: string): string {
  const row = `ROW(${columns.map(({ sql }) => `${alias}.${sql}`).join()})::text`;
  return `encode(sha256(convert_to(${row}, 'UTF8')), 'hex')`;
}
