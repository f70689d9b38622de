// Which of the target's sequences number the rows that move.
import type pg from 'pg';
import type { SettingsOf } from '../../../client/services.js';
import { Failure } from '../../../runtime/errors.js';
import type { Route } from '../kind.js';
import { query } from './session.js';
import type { Ends, OpenTable } from './tables.js';

export interface Feed {
  sequence: string;
  /** The source's column, if it holds the sequence's numbers as they are, and not as in `INV-7`. */
  column?: { table: OpenTable; sql: string };
  /** The sequence that does the same work in the source. */
  twin?: string;
}

/** A default that is one call of nextval, with nothing but casts round it. */
const PLAIN = /^\(*nextval\(+'(?:[^']|'')+'(?:\)|::[\w ]+(?:\([\d,]+\))?)*$/;

export async function readFeeds(
  { pairs, source }: Ends,
  transfer: Route<SettingsOf<'postgres'>>,
): Promise<Feed[]> {
  const inSource = async (name: string): Promise<string | undefined> => {
    const text =
      'SELECT seqrelid::regclass::text AS sql FROM pg_sequence WHERE seqrelid = to_regclass($1)';
    return (await query<{ sql: string }>(source.client, text, [name]))[0]?.sql;
  };
  const feeds: Feed[] = [];
  for (const [from, to] of pairs) {
    const theirs = await sequencesOf(from);
    for (const { sequence, column, expression } of await sequencesOf(to)) {
      const twins = theirs.filter((each) => each.column === column).map((each) => each.sequence);
      feeds.push({
        sequence,
        column: !expression || PLAIN.test(expression) ? { table: from, sql: column } : undefined,
        twin: twins.length === 1 ? twins[0] : await inSource(sequence),
      });
    }
  }
  const locations = [transfer.source, transfer.target];
  for (const listed of locations.flatMap(({ settings }) => settings.sequences ?? [])) {
    if (typeof listed === 'string') {
      const twin = await inSource(listed);
      if (!twin) throw misconfigured(transfer.service, listed, 'does not exist in the source');
      feeds.push({ sequence: listed, twin });
      continue;
    }
    const [table] = pairs.find(([{ name }]) => name === listed.table) ?? [];
    const spellings = [listed.column, `"${listed.column.replaceAll('"', '""')}"`];
    const sql = table?.columns.find((column) => spellings.includes(column.sql))?.sql;
    if (!table || !sql) {
      throw misconfigured(transfer.service, listed.name, 'names no column of a listed table');
    }
    feeds.push({
      sequence: listed.name,
      column: { table, sql },
      twin: await inSource(listed.name),
    });
  }
  return feeds;
}

function misconfigured(service: string, name: string, problem: string): Failure {
  return new Failure(
    'service_misconfigured',
    `Sequence ${name} of service ${service} ${problem}. Correct the instance's services.`,
  );
}

/** Those that a column owns, and those that its default names, or its domain's, or a partition's. */
function sequencesOf({
  client,
  parts,
}: OpenTable): Promise<{ sequence: string; column: string; expression: string | null }[]> {
  return query(
    client,
    `SELECT DISTINCT seqrelid::regclass::text AS sequence, quote_ident(attname) AS "column", expression
     FROM pg_attribute JOIN pg_type ON pg_type.oid = atttypid
     LEFT JOIN pg_attrdef ON adrelid = attrelid AND adnum = attnum,
     coalesce(pg_get_expr(adbin, adrelid), pg_get_expr(typdefaultbin, 0)) AS expression,
     LATERAL (
       SELECT objid FROM pg_depend WHERE classid = 'pg_class'::regclass AND deptype IN ('i', 'a')
         AND refclassid = classid AND refobjid = attrelid AND refobjsubid = attnum
       UNION SELECT to_regclass(replace(name[1], '''''', ''''))
         FROM regexp_matches(expression, $2, 'g') name
     ) used (id) JOIN pg_sequence ON seqrelid = id
     WHERE attrelid = ANY ($1) AND attnum > 0 AND NOT attisdropped AND attgenerated = ''`,
    [parts, "nextval[(]+'((?:[^']|'')+)'"],
  );
}

/** Sequences that no column, extension or setting accounts for. An ORM or a trigger may use them. */
export async function unclaimedSequences(client: pg.Client, feeds: Feed[]): Promise<string[]> {
  const rows = await query<{ name: string }>(
    client,
    `SELECT seqrelid::regclass::text AS name FROM pg_sequence JOIN pg_class ON oid = seqrelid
     WHERE relpersistence <> 't' AND seqrelid <> ALL ($1::text[]::regclass[])
       AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_class'::regclass
         AND objid = seqrelid AND deptype IN ('i', 'a', 'e'))
       AND NOT EXISTS (SELECT FROM pg_depend WHERE refclassid = 'pg_class'::regclass
         AND refobjid = seqrelid AND classid IN ('pg_attrdef'::regclass, 'pg_type'::regclass))
     ORDER BY 1`,
    [feeds.map(({ sequence }) => sequence)],
  );
  return rows.map(({ name }) => name);
}
