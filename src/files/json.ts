import { messageOf, Refusal } from '../runtime/errors.js';
import { tokensOf } from './json-tokens.js';
import { readTextFile, type TextFileOptions } from './text.js';

export async function readJsonFile(path: string, options?: TextFileOptions): Promise<unknown> {
  return parseJson(await readTextFile(path, options), path);
}

/** The parser's own message can quote the file, so it goes into the details. */
export function parseJson(text: string, path: string): unknown {
  if (text.trim() === '') {
    throw new Refusal('file_invalid', `${path} is empty. It should hold JSON.`);
  }
  try {
    return JSON.parse(text);
  } catch (error) {
    let where = '';
    for (const { kind, line } of tokensOf(text)) if (kind === 'fault') where = ` at line ${line}`;
    throw new Refusal('file_invalid', `${path} is not valid JSON${where}. Correct it.`, {
      details: messageOf(error),
    });
  }
}
