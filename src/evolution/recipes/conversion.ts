import { isDeepStrictEqual } from 'node:util';

/** With no `convert`, the value is copied as it is. */
export interface Conversion<Old, New> {
  convert?: (old: Old) => New;
  /** Needed only to reverse records whose old shape the application has stopped writing. */
  revert?: (current: New) => Old;
}

/**
 * What a reversal does before it removes the new value. The new value is the true one, but an old
 * value that still converts to it is kept, since `revert` may not give back every detail.
 */
export function reversalOf<Old, New>(
  { convert, revert }: Conversion<Old, New>,
  old: Old | undefined,
  current: New,
): 'keep-old' | 'copy-back' | 'impossible' | { old: Old } {
  if (!convert) return 'copy-back';
  if (!revert) return old === undefined ? 'impossible' : 'keep-old';
  const agrees = old !== undefined && isDeepStrictEqual(convert(old), current);
  return agrees ? 'keep-old' : { old: revert(current) };
}

/** An old value that does not convert cannot be where the new one came from. */
export function convertsTo(
  { convert = (value) => value }: Conversion<Buffer, Buffer>,
  old: Buffer,
  current: Buffer,
): boolean {
  try {
    return current.equals(Buffer.from(convert(old)));
  } catch {
    return false;
  }
}

/** `reversalOf` for stores of bytes: the old value to leave behind, if there can be one. */
export function oldBytesOf(
  conversion: Conversion<Buffer, Buffer>,
  old: Buffer | undefined,
  current: Buffer,
): Buffer | undefined {
  const reversal = reversalOf(conversion, old, current);
  if (typeof reversal === 'object') return reversal.old;
  return reversal === 'copy-back' ? current : old;
}
