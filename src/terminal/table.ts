import Table from 'cli-table3';
import { count, printable } from './text.js';

export type Cell = string | number | null | undefined;

/** Every cell is made printable. Columns of numbers, and those in `right`, align to the right. */
export function table(
  head: readonly string[],
  rows: readonly (readonly Cell[])[],
  { right = [] }: { right?: readonly string[] } = {},
): string {
  const isRight = (heading: string, column: number): boolean =>
    right.includes(heading) || rows.some((row) => typeof row[column] === 'number');
  const drawn = new Table({
    head: [...head],
    colAligns: head.map((heading, column) => (isRight(heading, column) ? 'right' : 'left')),
    style: { head: [], border: [], compact: true },
  });
  for (const row of rows) {
    drawn.push(row.map((cell) => (typeof cell === 'number' ? count(cell) : printable(cell ?? ''))));
  }
  return drawn.toString();
}
