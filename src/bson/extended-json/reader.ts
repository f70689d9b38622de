// Finds the documents in a stream of text. They may follow one another, on a line each or spread
// over many, or stand in one array. A document cut by the end of a chunk is parsed again once
// there is twice as much text, so a long one costs linear time.
import { OversizedBson } from '../validate.js';
import { int32At } from '../walker.js';
import { Char } from './canonical.js';
import { Literal } from './output.js';
import { ExtendedJsonParser, type ParseOptions } from './parser.js';
import { MalformedJson, Scanner } from './scanner.js';

/** The longest canonical text of a 16 MiB document is about 220 MiB. */
const MAX_DOCUMENT_TEXT_BYTES = 256 * 1024 * 1024;
/** An error this near the end of a chunk may be only a token cut in two. */
const LONGEST_CUT_TOKEN = 16;
const BATCH_BYTES = 2 * 1024 * 1024;
/** Files that were joined with `cat` have one before each part. */
const BYTE_ORDER_MARK = new Literal('\xef\xbb\xbf');

type Place = 'outside' | 'arrayStart' | 'afterItem' | 'afterComma';

/** Reads UTF-8 text in canonical, relaxed or legacy form as batches of BSON documents. */
export async function* readExtendedJson(
  chunks: AsyncIterable<Buffer>,
  options?: ParseOptions,
): AsyncGenerator<Buffer[]> {
  const reader = new DocumentReader(options);
  for await (const chunk of chunks) yield* reader.read(chunk, false);
  yield* reader.read(Buffer.alloc(0), true);
}

/** Parses text that is exactly one document. */
export function fromExtendedJson(text: string | Buffer, options?: ParseOptions): Buffer {
  const bytes = typeof text === 'string' ? Buffer.from(text) : text;
  const documents = [...new DocumentReader(options).read(bytes, true)].flat();
  if (documents.length !== 1) throw new MalformedJson(1, 'expected exactly one document');
  return documents[0]!;
}

class DocumentReader {
  private readonly text = new Scanner();
  private readonly parser: ExtendedJsonParser;
  private place: Place = 'outside';
  private waiting: Buffer[] = [];
  private waitingBytes = 0;

  constructor(options?: ParseOptions) {
    this.parser = new ExtendedJsonParser(this.text, options);
  }

  *read(chunk: Buffer, isLast: boolean): Generator<Buffer[]> {
    const { text } = this;
    const { output } = this.parser;
    const unread = text.end - text.at;
    this.waiting.push(chunk);
    this.waitingBytes += chunk.length;
    const mayWait = !isLast && unread + this.waitingBytes <= MAX_DOCUMENT_TEXT_BYTES;
    if (mayWait && this.waitingBytes < unread) return;
    text.append(this.waiting);
    this.waiting = [];
    this.waitingBytes = 0;

    while (this.advance(isLast)) if (output.length >= BATCH_BYTES) yield cut(output.take());
    if (output.length > 0) yield cut(output.take());
    if (isLast && this.place !== 'outside') throw text.error('the array is not closed');
    if (text.end - text.at > MAX_DOCUMENT_TEXT_BYTES) {
      const limit = new OversizedBson('the text of one document is longer than 256 MiB');
      throw text.invalid(limit.message, limit);
    }
  }

  /** Takes one document or one piece of punctuation. False means that more text is needed. */
  private advance(isLast: boolean): boolean {
    const { text, parser } = this;
    text.peek();
    const { at, line } = text;
    const { length } = parser.output;
    if (at === text.end) return false;
    try {
      this.place = this.step();
      return true;
    } catch (error) {
      const mayBeCut = error instanceof MalformedJson && text.at + LONGEST_CUT_TOKEN >= text.end;
      if (isLast || !mayBeCut) throw error;
      text.at = at;
      text.line = line;
      parser.output.length = length;
      return false;
    }
  }

  private step(): Place {
    const { text, place } = this;
    if (place === 'outside') {
      if (text.take(Char.openBracket)) return 'arrayStart';
      if (!text.takeLiteral(BYTE_ORDER_MARK)) this.parser.document();
      return 'outside';
    }
    if (place !== 'afterComma' && text.take(Char.closeBracket)) return 'outside';
    if (place === 'afterItem') {
      if (text.take(Char.comma)) return 'afterComma';
      throw text.error('expected , or ] after a document');
    }
    this.parser.document();
    return 'afterItem';
  }
}

function cut(bytes: Buffer): Buffer[] {
  const documents: Buffer[] = [];
  for (let at = 0; at < bytes.length; at += int32At(bytes, at)) {
    documents.push(bytes.subarray(at, at + int32At(bytes, at)));
  }
  return documents;
}
