import { z } from 'zod';
import { Refusal } from '../errors.js';
import { parseJson } from './json.js';
import { invalidLine, parseTable, type Row } from './table.js';
import { readTextFile } from './text.js';

const CODE_HEADING = /^(tenant[\s_-]?)?codes?$/i;
/** These may head names or registry ids, so they count only where there is no other column. */
const LONE_HEADING = /^tenants?([\s_-]?ids?)?$/i;
const OTHER_HEADING = /^((tenant|customer)[\s_-]?)?(names?|ids?)$/i;
const NOT_IN_A_CODE = /[\s,;|"]/;

/**
 * Reads tenant codes: one a line, several on a single line, a JSON array, or the column headed
 * `code`. The list decides what is deleted, so a layout that could be read two ways is refused.
 */
export async function readCodeList(path: string): Promise<string[]> {
  const text = await readTextFile(path);
  const codes = text.trimStart().startsWith('[')
    ? codesOfJson(text, path)
    : codesOfTable(parseTable(text, path), path);
  if (codes.length === 0) {
    throw new Refusal('file_invalid', `${path} holds no tenant codes. List one a line.`);
  }
  return [...new Set(codes)];
}

function codesOfJson(text: string, path: string): string[] {
  const codes = z.array(z.string().trim().min(1)).safeParse(parseJson(text, path));
  if (codes.success) return codes.data;
  throw new Refusal('file_invalid', `${path} is JSON, but not an array of tenant codes.`);
}

function codesOfTable(rows: Row[], path: string): string[] {
  const headerAt = rows.findIndex((row) => !isTitle(row));
  const header = rows[headerAt];
  const column = header ? codeColumn(header, path) : -1;
  if (!header || column < 0) return codesWithoutHeader(rows, path);

  const body = rows.slice(headerAt + 1).filter((row) => row.cells[column] !== header.cells[column]);
  if (header.cells.length === 1 && body.length === 1) return codesWithoutHeader(body, path);
  return body.map(({ line, cells, width }) => {
    if (cells.length > header.cells.length) {
      throw invalidLine(path, line, 'has more columns than the header. Quote cells with commas.');
    }
    if (column > 0 && width < header.cells.length) {
      throw invalidLine(path, line, 'has fewer columns than the header. Fill them in.');
    }
    return checkedCode(cells[column], line, path);
  });
}

/** A lone cell of several words, which cannot be a code. */
function isTitle({ cells }: Row): boolean {
  const [only = ''] = cells;
  const isHeading = [CODE_HEADING, LONE_HEADING, OTHER_HEADING].some((form) => form.test(only));
  return cells.length === 1 && /\s/.test(only) && !isHeading;
}

function codeColumn({ line, cells }: Row, path: string): number {
  const filled = cells.filter((cell) => cell !== '');
  const headings = filled.filter(
    (cell) => CODE_HEADING.test(cell) || (filled.length === 1 && LONE_HEADING.test(cell)),
  );
  if (headings.length === 1) return cells.indexOf(headings[0]!);
  if (headings.length > 1 || filled.some((c) => OTHER_HEADING.test(c) || LONE_HEADING.test(c))) {
    throw invalidLine(path, line, 'is a header. Head exactly one column "code".');
  }
  return -1;
}

function codesWithoutHeader(rows: Row[], path: string): string[] {
  const column = (rows[0]?.cells.length ?? 0) - 1;
  return rows.flatMap(({ line, cells }) => {
    const filled = cells.filter((cell) => cell !== '');
    if (rows.length > 1 && (filled.length > 1 || cells.length - 1 !== column)) {
      throw invalidLine(
        path,
        line,
        'has several columns, and none is headed "code". Add a header, or list one code a line.',
      );
    }
    return filled.map((cell) => checkedCode(cell, line, path));
  });
}

function checkedCode(cell: string | undefined, line: number, path: string): string {
  if (!cell) throw invalidLine(path, line, 'has no tenant code. Fill it in or remove the line.');
  if (NOT_IN_A_CODE.test(cell)) {
    throw invalidLine(path, line, 'is not a single tenant code. List one code a line.');
  }
  return cell;
}
