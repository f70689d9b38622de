import { query } from './session.js';
import type { OpenTable } from './tables.js';

export interface ColumnType {
  sql: string;
  holdsOid: boolean;
  /** The labels of its enums and the constraints of its domains, which two ends may not share. */
  definition: string | null;
}

/** Looks through domains, arrays, ranges and composite types. */
export function readColumnTypes({ client, oid }: OpenTable): Promise<ColumnType[]> {
  return query(
    client,
    `WITH RECURSIVE made_of (name, type) AS (
       SELECT attname, atttypid FROM pg_attribute
       WHERE attrelid = $1 AND attnum > 0 AND NOT attisdropped AND attgenerated = ''
       UNION SELECT name, part FROM made_of JOIN pg_type ON oid = type, LATERAL (
         VALUES (typbasetype), (typelem)
         UNION SELECT atttypid FROM pg_attribute WHERE attrelid = typrelid AND attnum > 0
         UNION SELECT rngsubtype FROM pg_range WHERE rngtypid = type) parts (part)
       WHERE part <> 0)
     SELECT quote_ident(name) AS sql, bool_or(type = 'oid'::regtype) AS "holdsOid",
       string_agg(rule, ',' ORDER BY rule) AS definition
     FROM made_of LEFT JOIN LATERAL (
       SELECT quote_literal(enumlabel) FROM pg_enum WHERE enumtypid = type
       UNION SELECT pg_get_constraintdef(oid) FROM pg_constraint WHERE contypid = type
     ) rules (rule) ON true
     GROUP BY name`,
    [oid],
  );
}
