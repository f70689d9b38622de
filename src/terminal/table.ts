// Drawn here because the library's time grows with the square of the rows: minutes for 5,000.
import Table from 'cli-table3';
import { count, printable } from './text.js';

export type Cell = string | number | null | undefined;

/** A border and a space on each side. */
const FRAME_WIDTH = 4;

/** Every cell is made printable. Columns of numbers, and those in `right`, align to the right. */
export function table(
  head: readonly string[],
  rows: readonly (readonly Cell[])[],
  { right = [] }: { right?: readonly string[] } = {},
): string {
  const columns = head.map((heading, column) => {
    const cells = [heading, ...rows.map((row) => row[column])];
    const isRight = right.includes(heading) || cells.some((cell) => typeof cell === 'number');
    return aligned(cells.map(textOf), isRight);
  });
  const rule = (start: string, joint: string, end: string): string =>
    `${start}─${columns.map(({ width }) => '─'.repeat(width)).join(`─${joint}─`)}─${end}`;
  const line = (index: number): string =>
    `│ ${columns.map(({ texts }) => texts[index]).join(' │ ')} │`;
  return [
    rule('┌', '┬', '┐'),
    line(0),
    ...(rows.length > 0 ? [rule('├', '┼', '┤')] : []),
    ...rows.map((_, index) => line(index + 1)),
    rule('└', '┴', '┘'),
  ].join('\n');
}

function aligned(texts: string[], isRight: boolean): { texts: string[]; width: number } {
  const widths = texts.map(widthOf);
  const width = widths.reduce((a, b) => Math.max(a, b));
  const padded = texts.map((text, index) => {
    const gap = ' '.repeat(width - widths[index]!);
    return isRight ? gap + text : text + gap;
  });
  return { texts: padded, width };
}

function textOf(cell: Cell): string {
  return typeof cell === 'number' ? count(cell) : printable(cell ?? '');
}

/** The library knows which characters take two columns of a terminal, or none. */
function widthOf(text: string): number {
  if (/^[ -~]*$/.test(text)) return text.length;
  return new Table({ head: [text], style: { head: [], border: [] } }).width - FRAME_WIDTH;
}
