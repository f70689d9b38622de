import { BsonType, int32At, MalformedBson, MAX_DOCUMENT_BYTES, Walker } from './walker.js';

/** The deepest document that the server reads. It stores only somewhat shallower ones. */
export const MAX_NESTING = 200;

/** The server allows a little more than it stores, and mongodump writes such documents. */
export const MAX_DUMPED_BYTES = MAX_DOCUMENT_BYTES + 16 * 1024;

/** Well-formed as far as it was read, but past a limit of size or nesting. */
export class OversizedBson extends MalformedBson {
  override name = 'OversizedBson';
}

/**
 * Throws `MalformedBson` unless the bytes are exactly one well-formed document. What the server
 * stores without looking passes here too: invalid UTF-8, repeated keys, odd array keys.
 */
export function validateDocument(bytes: Buffer): void {
  if (bytes.length < 5 || int32At(bytes, 0) !== bytes.length) {
    throw new MalformedBson('a document is not as long as it claims');
  }
  if (bytes.length > MAX_DUMPED_BYTES) throw tooLarge();
  validateElements(new Walker(bytes), 1);
}

export function tooLarge(): OversizedBson {
  return new OversizedBson('a document is larger than 16 MiB');
}

export function tooDeep(): OversizedBson {
  return new OversizedBson(`a document is nested more than ${MAX_NESTING} levels deep`);
}

/** Where the scope document starts in the code-with-scope value under the walker. */
export function scopeStart({ bytes, valueStart }: Walker): number {
  return valueStart + 8 + int32At(bytes, valueStart + 4);
}

function validateElements(walker: Walker, depth: number): void {
  if (depth > MAX_NESTING) throw tooDeep();
  const { bytes } = walker;
  while (walker.next()) {
    switch (walker.type) {
      case BsonType.string:
      case BsonType.code:
      case BsonType.symbol:
        if (bytes[walker.end - 1] !== 0) throw malformed(walker);
        break;
      case BsonType.document:
      case BsonType.array:
        validateElements(walker.enter(), depth + 1);
        break;
      case BsonType.boolean:
        if (bytes[walker.valueStart]! > 1) throw malformed(walker);
        break;
      case BsonType.dbPointer:
        if (bytes[walker.end - 13] !== 0) throw malformed(walker);
        break;
      case BsonType.codeWithScope:
        validateElements(enterScope(walker), depth + 1);
        break;
    }
  }
}

function enterScope(walker: Walker): Walker {
  const { bytes, valueStart, end } = walker;
  const start = scopeStart(walker);
  const fits = start > valueStart + 8 && start + 5 <= end && start + int32At(bytes, start) === end;
  if (!fits || bytes[start - 1] !== 0) throw malformed(walker);
  return new Walker(bytes, start);
}

function malformed(walker: Walker): MalformedBson {
  return new MalformedBson(`the value at byte ${walker.start} is malformed`);
}
