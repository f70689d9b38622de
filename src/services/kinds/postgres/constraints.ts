// Whether the target's constraints take the tenant's rows. Their SQL is the target's own, and names
// columns without a table, so each is evaluated where only one table is in sight.
import type { Warning } from '../../../report.js';
import type { Task } from '../kind.js';
import type { ForeignKey } from './foreign-keys.js';
import { probe } from './probe.js';
import { rowsRefused } from './refusals.js';
import { query, tryQuery } from './session.js';
import { inMove, overlaps, type Ends, type OpenTable, type Pair } from './tables.js';
import { readColumnTypes } from './types.js';

/** Which of the listed table's rows, $1, a partition holds. */
const scopeOf = (oid: string): string =>
  `CASE WHEN ${oid} = $1 THEN 'true' ELSE coalesce(pg_get_partition_constraintdef(${oid}), 'true') END`;

const among = (found: string[]): string => `Among them: ${found.join(', ')}.`;

/** A unique index, or an exclusion constraint. */
interface KeyRule {
  name: string;
  keys: string[];
  /** By which two keys clash. */
  operators: string[] | null;
  nullsClash: boolean;
  covers: string;
}

function readKeyRules({ client, oid, parts }: OpenTable): Promise<KeyRule[]> {
  return query(
    client,
    `SELECT indexrelid::regclass::text AS name,
       ARRAY(SELECT pg_get_indexdef(indexrelid, at, false)
             FROM generate_series(1, indnkeyatts) at ORDER BY at) AS keys,
       (SELECT array_agg(format('OPERATOR(%s.%s)', oprnamespace::regnamespace, oprname) ORDER BY at)
        FROM pg_constraint, unnest(conexclop) WITH ORDINALITY used (id, at)
        JOIN pg_operator ON pg_operator.oid = id WHERE conindid = indexrelid) AS operators,
       to_jsonb(i) @> '{"indnullsnotdistinct": true}' AS "nullsClash",
       format('(%s) AND (%s)', coalesce(pg_get_expr(indpred, indrelid), 'true'), ${scopeOf('indrelid')}) AS covers
     FROM pg_index i JOIN pg_class ON pg_class.oid = indexrelid
     WHERE indrelid = ANY ($2) AND (indisunique OR indisexclusion) AND indisready
       AND (indrelid = $1 OR NOT relispartition)`,
    [oid, parts],
  );
}

/** Rows keep their keys, so those must be free in the target. */
export async function refuseCollisions(pair: Pair, task: Task): Promise<void> {
  const [from, to] = pair;
  const meaningOf = (rule: KeyRule): string => JSON.stringify({ ...rule, name: undefined });
  const heldInSource = (await readKeyRules(from)).map(meaningOf);
  for (const rule of await readKeyRules(to)) {
    const { keys, operators, nullsClash, covers } = rule;
    const named = keys.map((key, at) => `${key} AS k${at}`).join();
    const keysIn = (rows: string, where: string, more = ''): string =>
      `(SELECT ${named} ${more} FROM ${rows} t WHERE ${covers} AND ${where})`;
    const equal = nullsClash ? 'IS NOT DISTINCT FROM' : '=';
    const clash = keys
      .map((_, at) => `a.k${at} ${operators?.[at] ?? equal} b.k${at}`)
      .join(' AND ');
    const shown = `SELECT ROW(${keys.map((_, at) => `a.k${at}`).join()})::text AS found`;
    const others = keysIn(to.rows, `${to.owned('t')} IS NOT TRUE`);
    let found = await probe(pair, {
      mentions: `${keys.join()} ${covers}`,
      ask: (given) => `${shown} FROM ${keysIn(given, 'true')} a JOIN ${others} b ON ${clash}`,
    });
    if (found.length === 0 && !heldInSource.includes(meaningOf(rule))) {
      // The source may lack a function that the index uses. Then only the copy can tell.
      const ours = keysIn(from.rows, from.owned('t'), ', (t.tableoid, t.ctid)::text AS place');
      const twins = await tryQuery<{ found: string }>(
        from.client,
        `${shown} FROM ${ours} a JOIN ${ours} b ON ${clash} AND a.place < b.place LIMIT 5`,
      );
      if (Array.isArray(twins)) found = twins.map((twin) => twin.found);
    }
    if (found.length === 0) continue;
    const details = among(found);
    throw rowsRefused('service_key_taken', task, { table: to.name, rule: rule.name, details });
  }
}

interface RowRule {
  name: string;
  /** True of a row that breaks it. */
  broken: string;
  isValid: boolean;
}

/** CHECK, NOT NULL, and that some partition takes the row. */
function readRowRules({ client, oid, parts }: OpenTable): Promise<RowRule[]> {
  return query(
    client,
    `SELECT 'constraint ' || conname AS name, convalidated AS "isValid",
       format('(%s) AND NOT (%s)', ${scopeOf('conrelid')}, pg_get_expr(conbin, conrelid)) AS broken
     FROM pg_constraint
     WHERE contype = 'c' AND conrelid = ANY ($2) AND (conrelid = $1 OR coninhcount = 0)
     UNION ALL SELECT format('%I is NOT NULL', attname), true, format('num_nulls(%I) = 1', attname)
     FROM pg_attribute WHERE attrelid = $1 AND attnum > 0 AND attnotnull AND attgenerated = ''
     UNION ALL SELECT 'no partition is for them', true, format('(%s) IS NOT TRUE', coalesce(
       string_agg(bounds, ' OR ' ORDER BY bounds), 'false'))
     FROM (SELECT coalesce(pg_get_partition_constraintdef(oid), 'true') AS bounds
           FROM pg_class WHERE oid = ANY ($2) AND relkind = 'r') leaves`,
    [oid, parts],
  );
}

/** What the source enforces too needs no look. */
export async function refuseUnfitRows(pair: Pair, task: Task): Promise<void> {
  const [from, to] = pair;
  const types = await readColumnTypes(from);
  for (const { sql, definition } of await readColumnTypes(to)) {
    if (definition === types.find((type) => type.sql === sql)?.definition) continue;
    // A value that the type does not take fails its cast.
    const ask = (given: string): string => `SELECT FROM ${given} t HAVING count(t.${sql}) < 0`;
    await probe(pair, { mentions: sql, ask });
  }
  const held = (await readRowRules(from)).filter(({ isValid }) => isValid);
  for (const { name, broken } of await readRowRules(to)) {
    if (held.some((rule) => rule.broken === broken)) continue;
    const ask = (given: string): string => `SELECT '' AS found FROM ${given} t WHERE ${broken}`;
    if ((await probe(pair, { mentions: broken, ask })).length === 0) continue;
    throw rowsRefused('service_schema_mismatch', task, { table: to.name, rule: name });
  }
}

/** A row that is pointed at must arrive with the move, or be in the target and stay there. */
export async function refuseMissingLookups(
  { pairs, target }: Ends,
  pair: Pair,
  keys: ForeignKey[],
  task: Task,
): Promise<Warning[]> {
  const [, to] = pair;
  const warnings: Warning[] = [];
  for (const key of keys.filter(({ child }) => overlaps(to, child))) {
    const isThere = `SELECT FROM ${key.parentRows} p
      WHERE ${key.join} AND NOT ${inMove(target.tables, key.parent, 'p')}`;
    const trial = `SELECT FROM ${to.rows} c WHERE false AND EXISTS (${isThere})`;
    if (!Array.isArray(await tryQuery(to.client, trial))) {
      const message =
        `In service ${task.service}, the target's role may not read all of ${key.parentSql}, so ` +
        `the rows that ${to.name} points at were not looked for. The copy fails if one is missing.`;
      warnings.push({ code: 'service_lookup_unchecked', message });
      continue;
    }
    const staysBehind = pairs
      .filter(([, parent]) => overlaps(parent, key.parent))
      .map(
        ([parent]) =>
          `NOT EXISTS (SELECT FROM ${parent.rows} p WHERE ${key.join} AND ${parent.owned('p')})`,
      );
    const columns = key.columns.map((column) => `c.${column}`).join();
    const found = await probe(pair, {
      mentions: `${columns} ${key.scope}`,
      where: ['true', ...staysBehind].join(' AND '),
      ask: (given) => `SELECT DISTINCT ROW(${columns})::text AS found FROM ${given} c
        WHERE num_nulls(${columns}) = 0 AND ${key.scope} AND NOT EXISTS (${isThere})`,
    });
    if (found.length === 0) continue;
    const rule = `${key.name}, to ${key.parentSql}`;
    throw rowsRefused('service_lookup_missing', task, {
      table: to.name,
      rule,
      details: among(found),
    });
  }
  return warnings;
}
