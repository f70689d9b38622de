// Rows keep their numbers, so the target's sequences must pass them. A sequence only goes forward,
// and by whole steps, so one that gives even numbers still does. An undo leaves it there.
import type pg from 'pg';
import type { SettingsOf } from '../../../client/services.js';
import type { Warning } from '../../../report.js';
import { Failure } from '../../../runtime/errors.js';
import type { Route, Task } from '../kind.js';
import { readFeeds, unclaimedSequences, type Feed } from './feeds.js';
import { query, tryQuery } from './session.js';
import type { Ends, OpenTable } from './tables.js';

type Settings = SettingsOf<'postgres'>;

interface Series {
  sql: string;
  step: string;
  min: string;
  max: string;
  cycles: boolean;
  isCached: boolean;
  mayRead: boolean;
  maySet: boolean;
}

export interface Advance {
  series: Series;
  /** The furthest number that the sequence must not give. */
  past: string;
}

/** Only reads, and refuses what `advanceSequences` could not do. */
export async function planSequences(
  ends: Ends,
  transfer: Route<Settings>,
): Promise<{ advances: Advance[]; warnings: Warning[] }> {
  const { source, target } = ends;
  const advances: Advance[] = [];
  const concerns = new Set<string>();
  const feeds = await readFeeds(ends, transfer);
  for (const feed of feeds) {
    const series = await readSeries(target.client, feed.sequence, transfer);
    const note = (text: string): unknown =>
      concerns.add(`Sequence ${series.sql} of service ${transfer.service} ${text}`);
    const limits = [feed.column && (await furthestValue(feed.column, series))];
    // A replacement must not hand out the numbers of rows that were deleted, either.
    if (!feed.column || transfer.tenantCode === null) {
      const drawn = await lastDrawn(source.client, feed);
      if (drawn === undefined && !feed.column) {
        note('is not advanced, since the source has none like it that the role may read.');
      }
      limits.push(drawn);
    }
    for (const past of limits) {
      if (typeof past !== 'string') continue;
      if (await mustAdvance(target.client, { series, past }, transfer))
        advances.push({ series, past });
      if (series.cycles) note('cycles, so it will come round to the numbers that arrive.');
      if (series.isCached) {
        note(
          "has a CACHE, so open sessions may hold numbers that arrive. Reconnect the target's clients.",
        );
      }
    }
  }
  const warnings = [...concerns].map((message) => ({ code: 'service_sequence_unsafe', message }));
  for (const name of await unclaimedSequences(target.client, feeds)) {
    const message =
      `No column names sequence ${name} of service ${transfer.service}, so it is not advanced. If ` +
      "the application numbers moved rows from it, list it in the service's sequences.";
    warnings.push({ code: 'service_sequence_unlisted', message });
  }
  return { advances, warnings };
}

/** Each is read and set in one statement, since the neighbours go on drawing from it. */
export async function advanceSequences(client: pg.Client, advances: Advance[]): Promise<void> {
  for (const { series, past } of advances) {
    await client.query(`SELECT setval($2::regclass, needed::bigint) FROM (${stepsOf(series)}) s`, [
      past,
      series.sql,
    ]);
  }
}

/**
 * Gives the first number of the series that is not short of $1, unless the sequence is there
 * already. Rounding up also suits an ORM that takes the numbers between two steps as its own.
 */
function stepsOf({ sql, step }: Series): string {
  return `SELECT reached + ceil(($1::numeric(60, 20) - reached) / (${step})) * (${step}) AS needed
    FROM (SELECT last_value::numeric - CASE WHEN is_called THEN 0 ELSE ${step} END AS reached
          FROM ${sql}) state
    WHERE ($1::numeric - reached) * (${step}) > 0`;
}

async function mustAdvance(
  client: pg.Client,
  { series, past }: Advance,
  { service }: Task,
): Promise<boolean> {
  const { sql, step, min, max } = series;
  const lacksRight = new Failure(
    'service_refused',
    `The target's role of service ${service} may not advance sequence ${sql}. Grant it SELECT and UPDATE.`,
  );
  if (!series.mayRead) throw lacksRight;
  const [due] = await query<{ hasRoom: boolean }>(
    client,
    `SELECT needed + (${step}) BETWEEN ${min} AND ${max} AS "hasRoom" FROM (${stepsOf(series)}) s`,
    [past],
  );
  if (!due) return false;
  if (!series.maySet) throw lacksRight;
  if (due.hasRoom) return true;
  throw new Failure(
    'service_sequence_exhausted',
    `In service ${service}, the target's sequence ${sql} would have no numbers left after the ` +
      "tenant's. Widen its range first.",
  );
}

async function readSeries(client: pg.Client, name: string, { service }: Task): Promise<Series> {
  const [series] = await query<Series>(
    client,
    `SELECT seqrelid::regclass::text AS sql, seqincrement AS step, seqmin AS min, seqmax AS max,
       seqcycle AS cycles, seqcache > 1 AS "isCached",
       has_sequence_privilege(seqrelid, 'SELECT') AS "mayRead",
       has_sequence_privilege(seqrelid, 'UPDATE') AS "maySet"
     FROM pg_sequence WHERE seqrelid = to_regclass($1)`,
    [name],
  );
  if (series) return series;
  throw new Failure(
    'service_misconfigured',
    `Sequence ${name} of service ${service} does not exist in the target. Correct the instance's services.`,
  );
}

/** Numbers outside its range are none that the sequence could give. */
async function furthestValue(
  { table, sql }: { table: OpenTable; sql: string },
  { step, min, max }: Series,
): Promise<string | null | undefined> {
  const text = `t.${sql}::text COLLATE "C"`;
  const [row] = await query<{ furthest: string | null }>(
    table.client,
    `SELECT ${step.startsWith('-') ? 'min' : 'max'}(number) AS furthest
     FROM (SELECT CASE WHEN ${text} ~ '^-?[0-9]+([.]0*)?$' THEN (${text})::numeric END AS number
           FROM ${table.rows} t WHERE ${table.owned('t')}) numbers
     WHERE number BETWEEN ${min} AND ${max}`,
  );
  return row?.furthest;
}

/** Null if it has given nothing yet, and undefined if that cannot be known. */
async function lastDrawn(client: pg.Client, { twin }: Feed): Promise<string | null | undefined> {
  if (!twin) return undefined;
  const rows = await tryQuery<{ last: string | null }>(
    client,
    // The function needs only USAGE, but gives nothing for a sequence that was just restarted.
    `SELECT pg_sequence_last_value($1::regclass) AS last
     WHERE has_sequence_privilege($1::regclass, 'USAGE, SELECT')`,
    [twin],
  );
  const last = Array.isArray(rows) ? rows[0]?.last : undefined;
  if (last !== null) return last;
  const restarted = await tryQuery<{ last: string }>(
    client,
    `SELECT last_value - seqincrement AS last FROM ${twin}, pg_sequence
     WHERE seqrelid = $1::regclass AND last_value <> seqstart`,
    [twin],
  );
  return (Array.isArray(restarted) && restarted[0]?.last) || null;
}
