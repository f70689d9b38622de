import { MAX_DUMPED_BYTES } from './validate.js';
import { int32At, MalformedBson } from './walker.js';

/**
 * Cuts a stream of concatenated BSON documents into batches, one for each chunk that completes
 * a document. Only the framing is checked. Documents share memory with the chunks.
 * `marker` is a length that stands alone between documents, and is passed on as its four bytes.
 */
export async function* splitDocuments(
  chunks: AsyncIterable<Buffer>,
  marker?: number,
): AsyncGenerator<Buffer[]> {
  let pending: Buffer[] = [];
  let pendingBytes = 0;
  let needed = 4;
  for await (const chunk of chunks) {
    pending.push(chunk);
    pendingBytes += chunk.length;
    if (pendingBytes < needed) continue;

    const bytes = pending.length === 1 ? chunk : Buffer.concat(pending, pendingBytes);
    const batch: Buffer[] = [];
    let at = 0;
    for (;;) {
      needed = bytes.length - at < 4 ? 4 : framedLength(bytes, at, marker);
      if (at + needed > bytes.length) break;
      batch.push(bytes.subarray(at, at + needed));
      at += needed;
    }
    pendingBytes = bytes.length - at;
    pending = pendingBytes > 0 ? [bytes.subarray(at)] : [];
    if (batch.length > 0) yield batch;
  }
  if (pendingBytes > 0) throw new MalformedBson('the last document is cut short');
}

function framedLength(bytes: Buffer, at: number, marker?: number): number {
  const length = int32At(bytes, at);
  if (length === marker) return 4;
  if (length < 5 || length > MAX_DUMPED_BYTES) {
    throw new MalformedBson(`a document claims to be ${length} bytes long`);
  }
  return length;
}
