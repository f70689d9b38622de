import { createReadStream } from 'node:fs';
import { messageOf, Refusal } from '../runtime/errors.js';
import { toUtf8, UndecodableText } from './encoding.js';

const DEFAULT_MAX_BYTES = 8 * 1024 * 1024;

export interface TextFileOptions {
  maxBytes?: number;
}

/** Reads a small text file however it was saved. Lines end in `\n`. */
export async function readTextFile(
  path: string,
  { maxBytes = DEFAULT_MAX_BYTES }: TextFileOptions = {},
): Promise<string> {
  const bytes = await readUpTo(path, maxBytes);
  try {
    return toUtf8(bytes)
      .toString()
      .replace(/\r+\n?/g, asLineEnds);
  } catch (error) {
    if (!(error instanceof UndecodableText)) throw error;
    throw new Refusal(
      'file_undecodable',
      `${path} cannot be read: ${error.message}. Save it as UTF-8 text.`,
    );
  }
}

/** Text converted to CRLF twice ends its lines in CR CR LF, which is still one line end. */
function asLineEnds(run: string): string {
  return run.endsWith('\n') ? '\n' : '\n'.repeat(run.length);
}

/** Counts while reading, since a pipe has no size to ask for. */
async function readUpTo(path: string, maxBytes: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of createReadStream(path) as AsyncIterable<Buffer>) {
      size += chunk.length;
      if (size > maxBytes) break;
      chunks.push(chunk);
    }
  } catch (error) {
    throw unreadableFile(path, error);
  }
  if (size > maxBytes) {
    throw new Refusal(
      'file_too_large',
      `${path} is larger than the limit of ${maxBytes} bytes. Check that it is the right file.`,
    );
  }
  return Buffer.concat(chunks);
}

/** The refusal for a path that the file system would not open. */
export function unreadableFile(path: string, cause: unknown): Refusal {
  const { code } = cause as NodeJS.ErrnoException;
  if (code === 'ENOENT' || code === 'ENOTDIR') {
    return new Refusal('file_not_found', `${path} does not exist. Check the path.`, { cause });
  }
  const message =
    code === 'EISDIR'
      ? `${path} is a folder. Name a file.`
      : `${path} cannot be read (${messageOf(cause)}). Check its permissions.`;
  return new Refusal('file_unreadable', message, { cause });
}
