import type pg from 'pg';
import { Failure } from '../../../runtime/errors.js';
import type { Task } from '../kind.js';
import { query } from './session.js';
import { inMove, overlaps, rowsOf, type Table } from './tables.js';

export interface ForeignKey {
  name: string;
  child: number;
  childSql: string;
  childRows: string;
  parent: number;
  parentSql: string;
  parentRows: string;
  deferrable: boolean;
  /** The child's columns. */
  columns: string[];
  /** Joins the child, as `c`, to the parent, as `p`. */
  join: string;
  /** Which of a partitioned table's rows the child holds. */
  scope: string;
}

/** Every key from or to the tables, their partitions, or the tables that they are partitions of. */
export function readForeignKeys(client: pg.Client, tables: Table[]): Promise<ForeignKey[]> {
  return query(
    client,
    `SELECT conname AS name, condeferrable AS deferrable, pairs.*,
       conrelid AS child, conrelid::regclass::text AS "childSql", ${rowsOf('conrelid')} AS "childRows",
       confrelid AS parent, confrelid::regclass::text AS "parentSql", ${rowsOf('confrelid')} AS "parentRows",
       coalesce(pg_get_partition_constraintdef(conrelid), 'true') AS scope
     FROM pg_constraint, LATERAL (
       SELECT array_agg(quote_ident(c.attname)) AS columns,
         string_agg(format('c.%I = p.%I', c.attname, p.attname), ' AND ') AS "join"
       FROM unnest(conkey, confkey) AS pair (child, parent)
       JOIN pg_attribute c ON c.attrelid = conrelid AND c.attnum = pair.child
       JOIN pg_attribute p ON p.attrelid = confrelid AND p.attnum = pair.parent) pairs
     WHERE contype = 'f' AND conparentid = 0 AND (confrelid = ANY ($1) OR conrelid = ANY ($1))`,
    [tables.flatMap(({ parts, above }) => [...parts, ...above])],
  );
}

/** Keys that can wait for the commit may form a circle. Others may not. */
export function parentsFirst(tables: Table[], keys: ForeignKey[], { service }: Task): Table[] {
  const ordered: Table[] = [];
  const waiting = new Set(tables);
  const waits = (table: Table, key: ForeignKey): boolean =>
    overlaps(table, key.child) &&
    [...waiting].some((other) => other !== table && overlaps(other, key.parent));
  const firstFreeOf = (among: ForeignKey[]): Table | undefined =>
    [...waiting].find((table) => !among.some((key) => waits(table, key)));
  while (waiting.size > 0) {
    const next = firstFreeOf(keys) ?? firstFreeOf(keys.filter(({ deferrable }) => !deferrable));
    if (!next) {
      const names = [...waiting].map(({ name }) => name).join(', ');
      throw new Failure(
        'service_foreign_key_cycle',
        `In service ${service}, the foreign keys of ${names} form a circle. Make one DEFERRABLE.`,
      );
    }
    ordered.push(next);
    waiting.delete(next);
  }
  return ordered;
}

/** A cascade would take such rows with ours, and a move would leave them behind. */
export async function refuseOutsideReferences(
  client: pg.Client,
  tables: Table[],
  { service }: Task,
): Promise<void> {
  for (const key of await readForeignKeys(client, tables)) {
    for (const parent of tables.filter((table) => overlaps(table, key.parent))) {
      const pointedAt = parent.parts.includes(key.parent) ? key.parentRows : parent.rows;
      const outside = await query(
        client,
        `SELECT FROM ${key.childRows} c JOIN ${pointedAt} p ON ${key.join}
         WHERE ${parent.owned('p')} AND NOT ${inMove(tables, key.child, 'c')} LIMIT 1`,
      );
      if (outside.length === 0) continue;
      throw new Failure(
        'service_rows_referenced',
        `In service ${service}, rows of ${key.childSql} that are not listed as the ` +
          `tenant's point at rows of ${parent.sql} that are. List that table too, or remove the references.`,
      );
    }
  }
}
