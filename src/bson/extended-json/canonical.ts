import { Literal } from './output.js';

/** How canonical text opens and closes the commonest typed values. */
export const OPEN_OBJECT_ID = new Literal('{"$oid":"');
export const OPEN_INT32 = new Literal('{"$numberInt":"');
export const OPEN_INT64 = new Literal('{"$numberLong":"');
export const OPEN_DOUBLE = new Literal('{"$numberDouble":"');
export const OPEN_DECIMAL = new Literal('{"$numberDecimal":"');
export const OPEN_DATE = new Literal('{"$date":{"$numberLong":"');
export const OPEN_BINARY = new Literal('{"$binary":{"base64":"');
export const BINARY_SUBTYPE = new Literal('","subType":"');
export const CLOSE = new Literal('"}');
export const CLOSE_NESTED = new Literal('"}}');

export const TRUE = new Literal('true');
export const FALSE = new Literal('false');
export const NULL = new Literal('null');

export const Char = {
  tab: 0x09,
  newline: 0x0a,
  return: 0x0d,
  space: 0x20,
  quote: 0x22,
  dollar: 0x24,
  comma: 0x2c,
  minus: 0x2d,
  point: 0x2e,
  zero: 0x30,
  nine: 0x39,
  colon: 0x3a,
  openBracket: 0x5b,
  backslash: 0x5c,
  closeBracket: 0x5d,
  openBrace: 0x7b,
  closeBrace: 0x7d,
} as const;
