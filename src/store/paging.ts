import { rows, type Sql } from './postgres.js';

export interface PageRequest {
  /** Without a limit, the page is the whole list. */
  limit?: number;
  /** The position of the last row already seen. */
  after?: string;
}

export interface Page<Item> {
  items: Item[];
  /** The position of the last item, if there is one. */
  last: string | undefined;
  more: boolean;
}

export interface Listing {
  columns: string;
  table: string;
  where?: string;
  values?: unknown[];
  oldestFirst?: boolean;
}

/** Pages by position rather than by offset, so rows that arrive meanwhile shift nothing. */
export async function readPage<Item>(
  sql: Sql,
  { columns, table, where = 'true', values = [], oldestFirst = false }: Listing,
  { limit, after }: PageRequest,
): Promise<Page<Item>> {
  const cursor = `$${values.length + 1}::bigint`;
  const found = await rows<{ cursor: string }>(
    sql,
    `SELECT position AS cursor, ${columns} FROM ${table}
     WHERE (${where}) AND (${cursor} IS NULL OR position ${oldestFirst ? '>' : '<'} ${cursor})
     ORDER BY position ${oldestFirst ? 'ASC' : 'DESC'} LIMIT $${values.length + 2}`,
    [...values, after, limit && limit + 1],
  );
  const shown = found.slice(0, limit);
  return {
    items: shown.map(({ cursor, ...item }) => item as Item),
    last: shown.at(-1)?.cursor,
    more: found.length > shown.length,
  };
}
