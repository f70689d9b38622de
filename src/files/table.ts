import { Readable } from 'node:stream';
import { CsvError, parse, type Info } from 'csv-parse';
import { Refusal } from '../runtime/errors.js';

export interface Row {
  line: number;
  /** Trimmed, and without the empty cells that end the row. */
  cells: string[];
  /** The number of cells, empty ones included. */
  width: number;
}

const CHUNK_BYTES = 16 * 1024;
const DELIMITERS = ['\t', ';', ',', '|'];
const INVISIBLE = /[\u200b-\u200f\u2060\ufeff]/g;
/** Excel's way of naming the delimiter. */
const DELIMITER_LINE = /^"?sep=(.)"?\n/i;

/** A list or spreadsheet. Its rows are parsed anew for each pass, since they may be millions. */
export class Table {
  private readonly bytes: Buffer;
  private readonly delimiter: string;

  constructor(
    text: string,
    private readonly path: string,
  ) {
    const visible = text.replace(INVISIBLE, '');
    this.delimiter = DELIMITER_LINE.exec(visible)?.[1] ?? delimiterOf(visible);
    this.bytes = Buffer.from(visible.replace(DELIMITER_LINE, '\n'));
  }

  /** Without blank rows and `#` comments. */
  async *rows(isWanted: (row: Row) => boolean = () => true): AsyncGenerator<Row> {
    const parser = Readable.from(this.chunks()).pipe(
      parse({
        delimiter: this.delimiter,
        record_delimiter: '\n',
        comment: '# ',
        comment_no_infix: true,
        info: true,
        relax_column_count: true,
        skip_empty_lines: true,
        trim: true,
      }),
    ) as AsyncIterable<{ record: string[]; info: Info }>;
    try {
      for await (const { record, info } of parser) {
        const row = { line: info.lines, cells: tidy(record), width: record.length };
        if (row.cells.length > 0 && isWanted(row)) yield row;
      }
    } catch (error) {
      if (!(error instanceof CsvError)) throw error;
      const problem = 'has a stray or unclosed quote. Correct it.';
      throw invalidLine(this.path, Number(error.lines), problem);
    }
  }

  async first(count: number, isWanted?: (row: Row) => boolean): Promise<Row[]> {
    const found: Row[] = [];
    for await (const row of this.rows(isWanted)) if (found.push(row) === count) break;
    return found;
  }

  private *chunks(): Generator<Buffer> {
    for (let at = 0; at < this.bytes.length; at += CHUNK_BYTES) {
      yield this.bytes.subarray(at, at + CHUNK_BYTES);
    }
  }
}

export function invalidLine(path: string, line: number, problem: string): Refusal {
  return new Refusal('file_invalid', `Line ${line} of ${path} ${problem}`);
}

/** One delimiter for the whole file, so that a comma in a name cannot shift the columns. */
function delimiterOf(text: string): string {
  const linesWith = DELIMITERS.map(() => 0);
  for (const [line] of text.replace(/"[^"]*"/g, 'q').matchAll(/[^\n]+/g)) {
    if (line.startsWith('# ')) continue;
    const trimmed = line.trim();
    DELIMITERS.forEach((delimiter, index) => {
      if (trimmed.includes(delimiter)) linesWith[index]!++;
    });
  }
  const most = Math.max(...linesWith);
  return most === 0 ? ',' : DELIMITERS[linesWith.indexOf(most)]!;
}

function tidy(record: string[]): string[] {
  const cells = record.map((cell) => cell.trim().replace(/^['‘“](.*)['’”]$/, '$1'));
  return cells.slice(0, cells.findLastIndex((cell) => cell !== '') + 1);
}
