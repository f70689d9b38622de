// The driver's Decimal128 is exact but slow, so amounts like 1234.50 take a short cut.
import { Decimal128 } from 'mongodb';

const EXPONENT_BIAS = 6176;
/** With more places than this, small values are written with an exponent. */
const PLAIN_PLACES = 6;
const PLAIN_AMOUNT = /^(-?)(\d{1,9})(?:\.(\d{1,6}))?$/;

/** The text of a Decimal128, or `undefined` if no text gives these bytes back. */
export function decimalText(bytes: Buffer): string | undefined {
  const top = bytes.readUInt32LE(12);
  const places = EXPONENT_BIAS - ((top >>> 17) & 0x3fff);
  const isSmall = (top & 0x1ffff) === 0 && bytes.readUIntLE(6, 6) === 0;
  if (isSmall && places >= 0 && places <= PLAIN_PLACES) {
    const digits = String(bytes.readUIntLE(0, 6)).padStart(places + 1, '0');
    const amount = places === 0 ? digits : `${digits.slice(0, -places)}.${digits.slice(-places)}`;
    return top >>> 31 ? `-${amount}` : amount;
  }
  const text = new Decimal128(bytes).toString();
  return decimalBytes(text)?.equals(bytes) ? text : undefined;
}

/** The Decimal128 that is exactly this text, or `undefined` if there is none. */
export function decimalBytes(text: string): Buffer | undefined {
  const [, sign, whole, fraction = ''] = PLAIN_AMOUNT.exec(text) ?? [];
  if (whole !== undefined && whole.length + fraction.length <= 14) {
    const bytes = Buffer.allocUnsafe(16).fill(0);
    bytes.writeUIntLE(Number(whole + fraction), 0, 6);
    bytes.writeInt32LE((sign ? 1 << 31 : 0) | ((EXPONENT_BIAS - fraction.length) << 17), 12);
    return bytes;
  }
  try {
    return Buffer.from(Decimal128.fromString(text).bytes);
  } catch {
    return undefined;
  }
}
