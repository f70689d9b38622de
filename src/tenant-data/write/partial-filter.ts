// Is a document in a partial index? Such a filter has few operators, so we can judge it without
// sending the document anywhere. Where we cannot, the answer is `undefined`, and never a guess.
import { fieldsOf, getField, itemsOf, textOf } from '../../bson/edit.js';
import { equalityKey, numberOf } from '../../bson/identity.js';
import { BsonType, isContainer, type RawValue } from '../../bson/walker.js';
import { collationOf, isSet } from '../mongo/index-specs.js';

export type Answer = boolean | undefined;
type CompareText = (a: string, b: string) => number | undefined;

const NULL: RawValue = { type: BsonType.null, bytes: Buffer.alloc(0) };
const ORDERS = new Map<string, (order: number) => boolean>([
  ['$eq', (order) => order === 0],
  ['$gt', (order) => order > 0],
  ['$gte', (order) => order >= 0],
  ['$lt', (order) => order < 0],
  ['$lte', (order) => order <= 0],
]);
const TYPE_NAMES = new Map<string, number[]>([
  ...Object.entries(BsonType).map(([name, type]): [string, number[]] => [name, [type]]),
  ['object', [BsonType.document]],
  ['binData', [BsonType.binary]],
  ['bool', [BsonType.boolean]],
  ['int', [BsonType.int32]],
  ['long', [BsonType.int64]],
  ['decimal', [BsonType.decimal128]],
  ['number', [BsonType.int32, BsonType.int64, BsonType.double, BsonType.decimal128]],
]);
const UNUSUAL: number[] = [
  ...[BsonType.regex, BsonType.symbol, BsonType.undefined, BsonType.decimal128],
  ...[BsonType.minKey, BsonType.maxKey],
];

const some = (answers: Answer[]): Answer =>
  answers.includes(true) || (answers.includes(undefined) ? undefined : false);
const every = (answers: Answer[]): Answer =>
  !answers.includes(false) && (answers.includes(undefined) ? undefined : true);

export function partialFilterOf(spec: Buffer): (document: Buffer) => Answer {
  const filter = getField(spec, 'partialFilterExpression');
  if (filter?.type !== BsonType.document) return () => true;
  const compareText = textOrderOf(collationOf(spec));
  return (document) => matches(document, filter.bytes, compareText);
}

function matches(document: Buffer, filter: Buffer, compareText: CompareText): Answer {
  const answers = fieldsOf(filter).map(([path, condition]) => {
    if (path === '$and' || path === '$or') {
      const branches = itemsOf(condition.bytes).map((one) =>
        matches(document, one.bytes, compareText),
      );
      return path === '$and' ? every(branches) : some(branches);
    }
    const found = path.startsWith('$') ? undefined : find(document, path.split('.'));
    if (!found) return undefined;
    const parts = condition.type === BsonType.document ? fieldsOf(condition.bytes) : [];
    const operators = parts[0]?.[0].startsWith('$') ? parts : [['$eq', condition] as const];
    return every(operators.map(([name, operand]) => holds(found, name, operand, compareText)));
  });
  return every(answers);
}

interface Found {
  values: RawValue[];
  /** An array on the way, where servers disagree about what counts as null. */
  isInArray: boolean;
}

function find(document: Buffer, [key = '', ...rest]: string[]): Found | undefined {
  const value = getField(document, key);
  const items = value?.type === BsonType.array ? itemsOf(value.bytes) : undefined;
  if (value && rest.length === 0) return { values: [value, ...(items ?? [])], isInArray: false };
  if (value?.type === BsonType.document) return find(value.bytes, rest);
  if (!items) return { values: [], isInArray: false };
  if (rest.some((step) => /^\d+$/.test(step))) return undefined;
  const inner = items.filter(({ type }) => type === BsonType.document);
  const found = inner.map(({ bytes }) => find(bytes, rest)!);
  return { values: found.flatMap(({ values }) => values), isInArray: true };
}

function holds(found: Found, name: string, operand: RawValue, compareText: CompareText): Answer {
  const { values, isInArray } = found;
  const operands = operand.type === BsonType.array ? itemsOf(operand.bytes) : [operand];
  if (name === '$exists') return values.length > 0;
  if (name === '$in') return some(operands.map((one) => holds(found, '$eq', one, compareText)));
  if (name === '$type') {
    const typesOf = (one: RawValue): number[] | undefined =>
      numberOf(one) ? [Number(numberOf(one)) & 0xff] : TYPE_NAMES.get(textOf(one) ?? '');
    return some(operands.map(typesOf).map((of) => of && values.some((v) => of.includes(v.type))));
  }
  const accepts = ORDERS.get(name);
  if (!accepts || (isInArray && operand.type === BsonType.null)) return undefined;
  const orders = (values.length > 0 ? values : [NULL]).map((value) =>
    compare(value, operand, name === '$eq', compareText),
  );
  return some(orders.map((order) => (order === undefined ? undefined : accepts(order))));
}

/** NaN for values of different types, of which neither is the greater in a query. */
function compare(
  a: RawValue,
  b: RawValue,
  onlyEquality: boolean,
  compareText: CompareText,
): number | undefined {
  if (UNUSUAL.includes(a.type) || UNUSUAL.includes(b.type)) return undefined;
  const [x, y] = [a, b].map((one) =>
    one.type === BsonType.date ? one.bytes.readBigInt64LE() : numberOf(one),
  );
  if (x !== undefined && y !== undefined) {
    if ((a.type === BsonType.date) !== (b.type === BsonType.date)) return NaN;
    if (Number.isNaN(x) || Number.isNaN(y)) return undefined;
    return x < y ? -1 : Number(x > y);
  }
  if (a.type !== b.type) return NaN;
  if (equalityKey(a) === equalityKey(b)) return 0;
  if (a.type === BsonType.string) return compareText(textOf(a)!, textOf(b)!);
  if (a.type === BsonType.boolean || a.type === BsonType.objectId) return a.bytes.compare(b.bytes);
  return onlyEquality && (compareText === asBytes || !isContainer(a.type)) ? NaN : undefined;
}

const asBytes: CompareText = (a, b) => Buffer.from(a).compare(Buffer.from(b));

/** Node and the server both use ICU, but Node gives access only to the usual settings. */
function textOrderOf(collation: Buffer | undefined): CompareText {
  if (!collation) return asBytes;
  const text = (setting: string): string | undefined => textOf(getField(collation, setting));
  const strength = Number(numberOf(getField(collation, 'strength')) ?? 3);
  const sensitivity = (['base', 'accent', 'variant'] as const)[strength - 1];
  const locale = text('locale')?.replaceAll('_', '-') ?? '';
  const isUsual =
    /^[a-z]{2,3}(-[A-Z]{2})?$/.test(locale) &&
    !['caseLevel', 'backwards'].some((setting) => isSet(collation, setting)) &&
    (text('caseFirst') ?? 'off') === 'off' &&
    text('alternate') !== 'shifted';
  if (!sensitivity || !isUsual) return () => undefined;
  const numeric = isSet(collation, 'numericOrdering');
  return new Intl.Collator(locale, { sensitivity, numeric }).compare;
}
