// Writes numbers as text without making a string of each.
import { Char } from './canonical.js';
import type { Output } from './output.js';

/** A double holds these exactly, and every whole number below the last. */
export const POWERS_OF_TEN: readonly number[] = Array.from({ length: 16 }, (_, n) =>
  Number(`1e${n}`),
);

/** A safe integer that is not negative, padded with zeros. Halved, since 32 bits divide faster. */
function writeWhole(output: Output, value: number, atLeast = 1): void {
  if (value < 1e8) return writeSmall(output, value | 0, atLeast);
  const high = Math.floor(value / 1e8);
  writeSmall(output, high | 0, 1);
  writeSmall(output, (value - high * 1e8) | 0, 8);
}

export function writeInteger(output: Output, value: number): void {
  if (value < 0) output.byte(Char.minus);
  writeWhole(output, Math.abs(value));
}

/** 1250 units with two places is 12.50. */
export function writeFixedPoint(output: Output, units: number, places: number): void {
  writeWhole(output, units, places + 1);
  if (places === 0) return;
  const { bytes } = output;
  const point = output.length - places;
  for (let at = output.length++; at > point; at--) bytes[at] = bytes[at - 1]!;
  bytes[point] = Char.point;
}

/** The shortest text that gives the same double, always with a point or an exponent. */
export function writeDouble(output: Output, value: number): void {
  if (value < 0 || Object.is(value, -0)) output.byte(Char.minus);
  const size = Math.abs(value);
  for (let places = 1; places <= 4 && size < 1e10; places++) {
    const units = Math.round(size * POWERS_OF_TEN[places]!);
    if (units / POWERS_OF_TEN[places]! === size) return writeFixedPoint(output, units, places);
  }
  output.ascii(String(size));
  if (Number.isInteger(size) && size < 1e21) output.ascii('.0');
}

function writeSmall(output: Output, value: number, atLeast: number): void {
  const { bytes, length: start } = output;
  let count = atLeast;
  while (value >= POWERS_OF_TEN[count]!) count++;
  for (let at = start + count - 1, rest = value; at >= start; at--, rest = (rest / 10) | 0) {
    bytes[at] = Char.zero + (rest % 10);
  }
  output.length = start + count;
}
