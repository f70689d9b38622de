import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import { formatCount } from '../format.js';

const ROWS_AT_ONCE = 100;

export interface Column<Row> {
  title: string;
  cell: (row: Row) => ComponentChildren;
  total?: ComponentChildren;
  /** `number` aligns it right, `wide-only` drops it on a narrow screen, and the rest are widths. */
  class?: string;
}

interface TableProps<Row> {
  label: string;
  rows: Row[];
  columns: (Column<Row> | false)[];
  /** For rows that move, so that the focus moves with them. */
  keyOf?: (row: Row) => string;
}

export function Table<Row>({ label, rows, keyOf, ...props }: TableProps<Row>): VNode | null {
  const [shown, setShown] = useState(ROWS_AT_ONCE);
  if (rows.length === 0) return null;
  const columns = props.columns.filter((column) => column !== false);
  const cells = (of: (column: Column<Row>) => ComponentChildren): VNode[] =>
    columns.map((column) => (
      <td class={column.class} data-label={column.title}>
        {of(column)}
      </td>
    ));
  return (
    <div class="table">
      <table aria-label={label}>
        <caption>{label}</caption>
        <thead>
          <tr>
            {columns.map((column) => (
              <th scope="col" class={column.class}>
                {column.title}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.slice(0, shown).map((row, index) => (
            <tr key={keyOf?.(row) ?? index}>{cells(({ cell }) => cell(row))}</tr>
          ))}
        </tbody>
        {rows.length > 1 && columns.some(({ total }) => total) && (
          <tfoot>
            <tr>{cells(({ total }) => total)}</tr>
          </tfoot>
        )}
      </table>
      {rows.length > shown && (
        <div class="table-footer row">
          <span class="muted">
            {formatCount(shown)} of {formatCount(rows.length)}
          </span>
          <button class="button" type="button" onClick={() => setShown(shown * 5)}>
            Show more
          </button>
        </div>
      )}
    </div>
  );
}
