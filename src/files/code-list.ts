import { Refusal } from '../runtime/errors.js';
import { parseJson } from './json.js';
import { invalidLine, Table, type Row } from './table.js';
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
    : await codesOfTable(new Table(text, path), path);
  if (codes.size === 0) {
    throw new Refusal('file_invalid', `${path} holds no tenant codes. List one a line.`);
  }
  return [...codes];
}

function codesOfJson(text: string, path: string): Set<string> {
  const codes = new Set<string>();
  for (const entry of parseJson(text, path) as unknown[]) {
    if (typeof entry !== 'string' || entry.trim() === '') {
      throw new Refusal('file_invalid', `${path} is JSON, but not an array of tenant codes.`);
    }
    codes.add(entry.trim());
  }
  return codes;
}

async function codesOfTable(table: Table, path: string): Promise<Set<string>> {
  const [header] = await table.first(1, (row) => !isTitle(row));
  const column = header ? codeColumn(header, path) : -1;
  if (!header || column < 0) return codesWithoutHeader(table, path);

  const isInBody = ({ line, cells }: Row): boolean =>
    line > header.line && cells[column] !== header.cells[column];
  if (header.cells.length === 1 && (await table.first(2, isInBody)).length === 1) {
    return codesWithoutHeader(table, path, isInBody);
  }
  const codes = new Set<string>();
  for await (const { line, cells, width } of table.rows(isInBody)) {
    if (cells.length > header.cells.length) {
      throw invalidLine(path, line, 'has more columns than the header. Quote cells with commas.');
    }
    if (column > 0 && width < header.cells.length) {
      throw invalidLine(path, line, 'has fewer columns than the header. Fill them in.');
    }
    codes.add(checkedCode(cells[column], line, path));
  }
  return codes;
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

async function codesWithoutHeader(
  table: Table,
  path: string,
  isWanted?: (row: Row) => boolean,
): Promise<Set<string>> {
  const [first, second] = await table.first(2, isWanted);
  const codes = new Set<string>();
  for await (const { line, cells } of table.rows(isWanted)) {
    const filled = cells.filter((cell) => cell !== '');
    if (second && (filled.length > 1 || cells.length !== first?.cells.length)) {
      throw invalidLine(
        path,
        line,
        'has several columns, and none is headed "code". Add a header, or list one code a line.',
      );
    }
    for (const cell of filled) codes.add(checkedCode(cell, line, path));
  }
  return codes;
}

function checkedCode(cell: string | undefined, line: number, path: string): string {
  if (!cell) throw invalidLine(path, line, 'has no tenant code. Fill it in or remove the line.');
  if (NOT_IN_A_CODE.test(cell)) {
    throw invalidLine(path, line, 'is not a single tenant code. List one code a line.');
  }
  return cell;
}
