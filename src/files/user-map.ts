import { Refusal } from '../runtime/errors.js';
import { parseJson } from './json.js';
import { tokensOf } from './json-tokens.js';
import { invalidLine, Table } from './table.js';
import { readTextFile } from './text.js';

export interface UserMap {
  users?: Record<string, string>;
  default?: string;
}

const ADDRESS = /^[^\s@,;<>]+@[^\s@,;<>]+$/;
const DEFAULT_ROW = /^(\*|default)$/i;
const FROM_HEADING = /(^|[\s_-])(from|old|source)/i;
const TO_HEADING = /(^|[\s_-])(to($|[\s_-]|e-?mail)|new|target)/i;

/** Reads `{users, default}` as JSON, or two columns of CSV: the old address, then the new. */
export async function readUserMap(path: string): Promise<UserMap> {
  const text = await readTextFile(path);
  return /^\s*[{[]/.test(text) ? mapOfJson(text, path) : mapOfTable(new Table(text, path), path);
}

/** It goes by the tokens, which have lines, and which show a key that is given twice. */
function mapOfJson(text: string, path: string): UserMap {
  parseJson(text, path);
  const map: UserMap = {};
  const targets = new Targets();
  const keys: string[] = [];
  for (const { kind, text: written, line, depth } of tokensOf(text)) {
    const value = written.startsWith('"') ? (JSON.parse(written) as string) : '';
    if (kind === 'key') keys[depth - 1] = value;
    if (kind === 'key' || kind === 'close') continue;
    const [field, key = ''] = keys;
    if (written === '{' && depth === 0) continue;
    if (written === '{' && depth === 1 && field === 'users') {
      map.users ??= {};
      continue;
    }

    const isDefault = depth === 1 && field === 'default';
    const [from, to] = [isDefault ? '*' : key.trim(), value.trim()];
    if (!(isDefault || (depth === 2 && ADDRESS.test(from))) || !ADDRESS.test(to)) {
      const form = '{"users": {"from@x": "to@y"}, "default": "to@y"}';
      throw new Refusal(
        'file_invalid',
        `${path} is not a user map at line ${line}. Write ${form}.`,
      );
    }
    if (!targets.agrees(from, to)) {
      const message = `${path} maps one address to two others, at line ${line}. Keep one.`;
      throw new Refusal('file_invalid', message, { details: `The address is ${from}.` });
    }
    if (isDefault) map.default = to;
    else map.users![from] = to;
  }
  return map;
}

async function mapOfTable(table: Table, path: string): Promise<UserMap> {
  const map: UserMap = {};
  const targets = new Targets();
  let newComesFirst = false;
  let hasPairs = false;
  for await (const { line, cells } of table.rows()) {
    hasPairs ||= cells.some((cell) => cell.includes('@'));
    if (!hasPairs) {
      const [left = '', right = ''] = cells.filter(isDirection);
      newComesFirst = TO_HEADING.test(left) && FROM_HEADING.test(right);
      continue;
    }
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
  if (hasPairs) return map;
  throw new Refusal('file_invalid', `${path} holds no addresses. List from,to on each line.`);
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
