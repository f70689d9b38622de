import { MAX_DUMPED_BYTES } from './validate.js';
import { int32At, MalformedBson } from './walker.js';

/** A chunk of tiny documents would otherwise make more objects at once than are quickly freed. */
const MOST_IN_BATCH = 10_000;

/**
 * Cuts a stream of concatenated BSON documents into batches, at least one for each chunk that
 * completes a document. Only the framing is checked. Documents share memory with the chunks.
 * `marker` is a length that stands alone between documents, and is passed on as its four bytes.
 */
export async function* splitDocuments(
  chunks: AsyncIterable<Buffer>,
  marker?: number,
): AsyncGenerator<Buffer[]> {
  // The start of a document that the last chunk did not finish. Only that one is ever copied.
  let pending: Buffer[] = [];
  let pendingBytes = 0;
  let needed = 4;
  for await (const chunk of chunks) {
    const batch: Buffer[] = [];
    let at = 0;
    while (pendingBytes > 0 && at < chunk.length) {
      const piece = chunk.subarray(at, at + needed - pendingBytes);
      pending.push(piece);
      pendingBytes += piece.length;
      at += piece.length;
      if (pendingBytes < needed) break;
      const start = Buffer.concat(pending, pendingBytes);
      needed = framedLength(start, 0, marker);
      if (needed > pendingBytes) continue;
      batch.push(start);
      pendingBytes = 0;
    }
    while (at < chunk.length) {
      needed = chunk.length - at < 4 ? 4 : framedLength(chunk, at, marker);
      const document = chunk.subarray(at, at + needed);
      at += document.length;
      if (document.length === needed) batch.push(document);
      else [pending, pendingBytes] = [[document], document.length];
      if (batch.length === MOST_IN_BATCH) yield batch.splice(0);
    }
    if (batch.length > 0) yield batch;
  }
  if (pendingBytes > 0) throw new MalformedBson('the last document is cut short');
}

/** The same bytes in as few buffers as can be had without copying: neighbours in memory join. */
export function adjoiningRuns(documents: readonly Buffer[]): Buffer[] {
  const runs: { memory: ArrayBufferLike; start: number; end: number }[] = [];
  let last: (typeof runs)[number] | undefined;
  for (const { buffer: memory, byteOffset: start, length } of documents) {
    if (last?.end === start && last.memory === memory) last.end += length;
    else runs.push((last = { memory, start, end: start + length }));
  }
  return runs.map(({ memory, start, end }) => Buffer.from(memory, start, end - start));
}

function framedLength(bytes: Buffer, at: number, marker?: number): number {
  const length = int32At(bytes, at);
  if (length === marker) return 4;
  if (length < 5 || length > MAX_DUMPED_BYTES) {
    throw new MalformedBson(`a document claims to be ${length} bytes long`);
  }
  return length;
}
