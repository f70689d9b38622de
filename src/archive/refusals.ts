import { MalformedJson } from '../bson/extended-json/scanner.js';
import { OversizedBson } from '../bson/validate.js';
import { MalformedBson } from '../bson/walker.js';
import { UndecodableText } from '../files/encoding.js';
import { Refusal } from '../runtime/errors.js';

const LONGEST_NAME_SHOWN = 300;

/** Names come from the file, so control characters must not reach a terminal or a log. */
export function quoted(name: string): string {
  const shown = name.length > LONGEST_NAME_SHOWN ? `${name.slice(0, LONGEST_NAME_SHOWN)}…` : name;
  return `"${shown.replace(/[\p{Cc}\p{Cf}]/gu, '\ufffd')}"`;
}

export function damaged(name: string, problem: string, cause?: unknown): Refusal {
  const message = `${quoted(name)} is damaged: ${problem}. Copy the dump again, or make a new one.`;
  return new Refusal('archive_damaged', message, { cause });
}

export function unsafe(name: string, problem: string): Refusal {
  const message = `${quoted(name)} is unsafe: ${problem}. Pack the dump again without it.`;
  return new Refusal('archive_unsafe', message);
}

export function tooLarge(name: string, problem: string, remedy: string): Refusal {
  return new Refusal('archive_too_large', `${quoted(name)} is past a limit: ${problem}. ${remedy}`);
}

export function unsupported(name: string, problem: string, remedy: string): Refusal {
  return new Refusal(
    'archive_unsupported',
    `${quoted(name)} cannot be read: ${problem}. ${remedy}`,
  );
}

export function unrecognised(
  name: string,
  problem: string,
  remedy = 'Give a tenant archive, or what mongodump or mongoexport wrote.',
): Refusal {
  return new Refusal('archive_unrecognised', `${quoted(name)} ${problem}. ${remedy}`);
}

/** Turns a decoder's error into a refusal. Any other, such as a store's, is not the file's fault. */
export function blame(name: string, error: unknown): unknown {
  if (error instanceof MalformedBson || error instanceof MalformedJson) {
    return error instanceof OversizedBson || error.cause instanceof OversizedBson
      ? tooLarge(name, error.message, 'MongoDB cannot store it: remove it from the dump.')
      : damaged(name, error.message, error);
  }
  if (error instanceof UndecodableText) return damaged(name, error.message, error);
  const { code, message } = (error ?? {}) as NodeJS.ErrnoException;
  const isZlib = typeof code === 'string' && code.startsWith('Z_');
  return isZlib ? damaged(name, `it does not decompress (${message})`, error) : error;
}
