// The driver's Decimal128 is exact but slow, so amounts like 1234.50 take a short cut: they are a
// whole number of units in the low 48 bits, and a small number of places in the exponent.
import { Decimal128 } from 'mongodb';

const EXPONENT_BIAS = 6176;
/** With more places than this, small values are written with an exponent. */
const PLAIN_PLACES = 6;

/** The number of places of the Decimal128 at `at` if it is a plain amount, or else -1. */
export function plainPlaces(view: DataView, at: number): number {
  const top = view.getInt32(at + 12, true);
  const places = EXPONENT_BIAS - ((top >>> 17) & 0x3fff);
  const upperDigits = (top & 0x1ffff) | view.getInt32(at + 8) | view.getInt16(at + 6);
  return upperDigits === 0 && places >= 0 && places <= PLAIN_PLACES ? places : -1;
}

/** The last 32 bits of a Decimal128 whose digits fit the first 64. */
export function signAndExponent(negative: boolean, places: number): number {
  return (negative ? 1 << 31 : 0) | ((EXPONENT_BIAS - places) << 17);
}

/** The text of a Decimal128, or `undefined` if no text gives these bytes back. */
export function decimalText(bytes: Buffer): string | undefined {
  const text = new Decimal128(bytes).toString();
  return decimalBytes(text)?.equals(bytes) ? text : undefined;
}

/** The Decimal128 that is exactly this text, or `undefined` if there is none. */
export function decimalBytes(text: string): Buffer | undefined {
  try {
    return Buffer.from(Decimal128.fromString(text).bytes);
  } catch {
    return undefined;
  }
}
