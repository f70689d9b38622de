import { isUtf8 } from 'node:buffer';

/** Bytes that are not text in an encoding that can be told for certain. */
export class UndecodableText extends Error {
  override name = 'UndecodableText';
}

interface Encoding {
  label: 'utf-8' | 'utf-16le' | 'utf-16be';
  markBytes: number;
}

/** Enough of a file to tell its encoding. */
const HEAD_BYTES = 4;

/** Without a mark, UTF-16 shows by its zero bytes: every file that we read starts in ASCII. */
function encodingOf(head: Buffer): Encoding {
  const [first, second, third] = head;
  if (first === 0xef && second === 0xbb && third === 0xbf) return { label: 'utf-8', markBytes: 3 };
  if (first === 0xff && second === 0xfe) return { label: 'utf-16le', markBytes: 2 };
  if (first === 0xfe && second === 0xff) return { label: 'utf-16be', markBytes: 2 };
  if (first && second === 0) return { label: 'utf-16le', markBytes: 0 };
  if (first === 0 && second) return { label: 'utf-16be', markBytes: 0 };
  return { label: 'utf-8', markBytes: 0 };
}

/** Converts a file to UTF-8 piece by piece. Call it with no chunk at the end. */
function converterFor({ label }: Encoding): (chunk?: Buffer) => Buffer {
  if (label === 'utf-8') return (chunk) => chunk ?? Buffer.alloc(0);
  const decoder = new TextDecoder(label, { fatal: true, ignoreBOM: true });
  return (chunk) => {
    try {
      return Buffer.from(decoder.decode(chunk, { stream: chunk !== undefined }));
    } catch {
      throw new UndecodableText('it starts like UTF-16 text but does not go on like it');
    }
  };
}

/** Text in UTF-8 or UTF-16, as valid UTF-8 with no byte-order mark. */
export function toUtf8(bytes: Buffer): Buffer {
  const encoding = encodingOf(bytes);
  const convert = converterFor(encoding);
  const text = Buffer.concat([convert(bytes.subarray(encoding.markBytes)), convert()]);
  if (text.includes(0)) throw new UndecodableText('it is not plain text');
  if (!isUtf8(text)) {
    const line = text.toString().split('\ufffd', 1)[0]!.split('\n').length;
    throw new UndecodableText(`line ${line} is neither UTF-8 nor UTF-16`);
  }
  return text;
}

/** `toUtf8` for a stream. UTF-8 passes through unchecked: the reader checks what it keeps. */
export async function* toUtf8Stream(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let head: Buffer = Buffer.alloc(0);
  let convert: ((chunk?: Buffer) => Buffer) | undefined;
  for await (const chunk of chunks) {
    if (convert) {
      yield convert(chunk);
      continue;
    }
    head = head.length === 0 ? chunk : Buffer.concat([head, chunk]);
    if (head.length < HEAD_BYTES) continue;
    const encoding = encodingOf(head);
    convert = converterFor(encoding);
    yield convert(head.subarray(encoding.markBytes));
  }
  yield convert ? convert() : toUtf8(head);
}
