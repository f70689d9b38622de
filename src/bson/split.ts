import { int32At, MalformedBson, MAX_DOCUMENT_BYTES } from './walker.js';

/** The server allows a little more than it stores, and mongodump writes such documents. */
const MAX_FRAMED_BYTES = MAX_DOCUMENT_BYTES + 16 * 1024;

/**
 * Cuts a stream of concatenated BSON documents into batches, one for each chunk that completes
 * a document. Only the framing is checked. Documents share memory with the chunks.
 */
export async function* splitDocuments(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer[]> {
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
      needed = bytes.length - at < 4 ? 4 : framedLength(bytes, at);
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

function framedLength(bytes: Buffer, at: number): number {
  const length = int32At(bytes, at);
  if (length < 5 || length > MAX_FRAMED_BYTES) {
    throw new MalformedBson(`a document claims to be ${length} bytes long`);
  }
  return length;
}
