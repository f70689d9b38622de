import { CsvError, parse, type Info } from 'csv-parse/sync';
import { Refusal } from '../errors.js';

export interface Row {
  line: number;
  /** Trimmed, and without the empty cells that end the row. */
  cells: string[];
  /** The number of cells, empty ones included. */
  width: number;
}

const DELIMITERS = ['\t', ';', ',', '|'];
const INVISIBLE = /[\u200b-\u200f\u2060\ufeff]/g;
/** Excel's way of naming the delimiter. */
const DELIMITER_LINE = /^"?sep=(.)"?\n/i;

/** The rows of a list or spreadsheet, without blank rows and `#` comments. */
export function parseTable(text: string, path: string): Row[] {
  const visible = text.replace(INVISIBLE, '');
  const delimiter = DELIMITER_LINE.exec(visible)?.[1] ?? delimiterOf(visible);
  try {
    const records = parse(visible.replace(DELIMITER_LINE, '\n'), {
      delimiter,
      record_delimiter: '\n',
      comment: '# ',
      comment_no_infix: true,
      info: true,
      relax_column_count: true,
      trim: true,
    }) as unknown as { record: string[]; info: Info }[];
    return records
      .map(({ record, info }) => ({ line: info.lines, cells: tidy(record), width: record.length }))
      .filter(({ cells }) => cells.length > 0);
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    throw invalidLine(path, Number(error.lines), 'has a stray or unclosed quote. Correct it.');
  }
}

export function invalidLine(path: string, line: number, problem: string): Refusal {
  return new Refusal('file_invalid', `Line ${line} of ${path} ${problem}`);
}

/** One delimiter for the whole file, so that a comma in a name cannot shift the columns. */
function delimiterOf(text: string): string {
  const lines = text
    .replace(/"[^"]*"/g, 'quoted')
    .split('\n')
    .filter((line) => !line.startsWith('# '))
    .map((line) => line.trim());
  const linesWith = (delimiter: string): number =>
    lines.filter((line) => line.includes(delimiter)).length;
  const most = Math.max(...DELIMITERS.map(linesWith));
  return most === 0 ? ',' : DELIMITERS.find((delimiter) => linesWith(delimiter) === most)!;
}

function tidy(record: string[]): string[] {
  const cells = record.map((cell) => cell.trim().replace(/^['‘“](.*)['’”]$/, '$1'));
  return cells.slice(0, cells.findLastIndex((cell) => cell !== '') + 1);
}
