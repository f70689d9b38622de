import { z } from 'zod';
import { Refusal } from '../errors.js';
import { parseJson } from './json.js';
import { invalidLine, parseTable, type Row } from './table.js';
import { readTextFile } from './text.js';

export interface UserMap {
  users?: Record<string, string>;
  default?: string;
}

const ADDRESS = /^[^\s@,;<>]+@[^\s@,;<>]+$/;
const DEFAULT_ROW = /^(\*|default)$/i;
const FROM_HEADING = /(^|[\s_-])(from|old|source)/i;
const TO_HEADING = /(^|[\s_-])(to($|[\s_-]|e-?mail)|new|target)/i;

const address = z.string().trim().regex(ADDRESS);
const userMapSchema = z.strictObject({
  users: z.record(address, address).optional(),
  default: address.optional(),
});

/** Reads `{users, default}` as JSON, or two columns of CSV: the old address, then the new. */
export async function readUserMap(path: string): Promise<UserMap> {
  const text = await readTextFile(path);
  return /^\s*[{[]/.test(text) ? mapOfJson(text, path) : mapOfTable(parseTable(text, path), path);
}

function mapOfJson(text: string, path: string): UserMap {
  const parsed = userMapSchema.safeParse(parseJson(text, path));
  if (!parsed.success) {
    throw new Refusal(
      'file_invalid',
      `${path} is not a user map. Write {"users": {"from@x": "to@y"}, "default": "to@y"}.`,
      { details: z.prettifyError(parsed.error) },
    );
  }
  const targets = new Targets();
  for (const [from, to] of Object.entries(parsed.data.users ?? {})) {
    if (targets.agrees(from, to)) continue;
    throw new Refusal('file_invalid', `${path} maps one address to two others. Keep one.`, {
      details: `The address is ${from}.`,
    });
  }
  return parsed.data;
}

function mapOfTable(rows: Row[], path: string): UserMap {
  const firstPair = rows.findIndex(({ cells }) => cells.some((cell) => cell.includes('@')));
  if (firstPair < 0) {
    throw new Refusal('file_invalid', `${path} holds no addresses. List from,to on each line.`);
  }
  const [left = '', right = ''] = rows[firstPair - 1]?.cells.filter(isDirection) ?? [];
  const newComesFirst = TO_HEADING.test(left) && FROM_HEADING.test(right);

  const map: UserMap = {};
  const targets = new Targets();
  for (const { line, cells } of rows.slice(firstPair)) {
    // Other columns, such as a name or a note, are passed over.
    const pair = cells.filter((cell) => cell.includes('@') || DEFAULT_ROW.test(cell));
    const [from = '', to = ''] = newComesFirst ? pair.toReversed() : pair;
    const isDefault = DEFAULT_ROW.test(from);
    if (pair.length !== 2 || !(isDefault || ADDRESS.test(from)) || !ADDRESS.test(to)) {
      throw invalidLine(path, line, 'is not two addresses. Give the old one, then the new.');
    }
    if (!targets.agrees(isDefault ? '*' : from, to)) {
      throw invalidLine(path, line, 'maps an address that an earlier line maps elsewhere.');
    }
    if (isDefault) map.default = to;
    else (map.users ??= {})[from] = to;
  }
  return map;
}

function isDirection(heading: string): boolean {
  return FROM_HEADING.test(heading) || TO_HEADING.test(heading);
}

/** Addresses are compared without case, so two spellings of one must have one target. */
class Targets {
  private readonly seen = new Map<string, string>();

  agrees(from: string, to: string): boolean {
    const earlier = this.seen.get(from.toLowerCase());
    this.seen.set(from.toLowerCase(), to.toLowerCase());
    return earlier === undefined || earlier === to.toLowerCase();
  }
}
