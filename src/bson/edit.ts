import { BsonType, Walker, type RawValue } from './walker.js';

export type Field = readonly [key: string, value: RawValue];

/** What becomes of an element: `undefined` keeps it, `null` removes it, a value replaces it. */
export type Edit = (RawValue & { key?: string }) | null | undefined;

interface Splice {
  start: number;
  end: number;
  bytes: Buffer;
}

const LONGEST_LOOP_COPY = 64;
const NOTHING = Buffer.alloc(0);
const TERMINATOR = Buffer.of(0);
const LENGTH_PLACEHOLDER = Buffer.alloc(4);

export const EMPTY_DOCUMENT: Buffer = Buffer.of(5, 0, 0, 0, 0);

export function stringValue(text: string): RawValue {
  const length = Buffer.byteLength(text) + 1;
  const bytes = Buffer.allocUnsafe(4 + length);
  bytes.writeInt32LE(length);
  bytes.write(text, 4);
  bytes[3 + length] = 0;
  return { type: BsonType.string, bytes };
}

export function documentValue(bytes: Buffer): RawValue {
  return { type: BsonType.document, bytes };
}

export function arrayValue(items: readonly RawValue[]): RawValue {
  const fields = items.map((item, index): Field => [String(index), item]);
  return { type: BsonType.array, bytes: buildDocument(fields) };
}

export function buildDocument(fields: Iterable<Field>): Buffer {
  const parts: Buffer[] = [];
  for (const [key, value] of fields) parts.push(elementHead(value.type, key), value.bytes);
  return seal(parts);
}

/** The text of a string value, or `undefined` for any other value. */
export function textOf(value: RawValue | undefined): string | undefined {
  return value?.type === BsonType.string
    ? value.bytes.toString('utf8', 4, value.bytes.length - 1)
    : undefined;
}

export function fieldsOf(document: Buffer): Field[] {
  const fields: Field[] = [];
  const walker = new Walker(document);
  while (walker.next()) fields.push([walker.key(), walker.value()]);
  return fields;
}

export function itemsOf(array: Buffer): RawValue[] {
  return fieldsOf(array).map(([, item]) => item);
}

export function getField(document: Buffer, key: string): RawValue | undefined {
  const wanted = Buffer.from(key);
  const walker = new Walker(document);
  while (walker.next()) if (walker.keyIs(wanted)) return walker.value();
  return undefined;
}

/** The value at a dotted path through subdocuments. */
export function getPath(document: Buffer, path: string): RawValue | undefined {
  let value: RawValue | undefined = documentValue(document);
  for (const key of path.split('.')) {
    value = value?.type === BsonType.document ? getField(value.bytes, key) : undefined;
  }
  return value;
}

/**
 * Applies `edit` to each element of a document. Untouched elements keep their exact bytes, and
 * an untouched document is returned as the same buffer.
 */
export function editDocument(document: Buffer, edit: (element: Walker) => Edit): Buffer {
  let splices: Splice[] | undefined;
  const walker = new Walker(document);
  while (walker.next()) {
    const change = edit(walker);
    if (change !== undefined) (splices ??= []).push(...splicesFor(walker, change));
  }
  return splices ? spliced(document, splices) : document;
}

/** `editDocument` for the document or array under the walker. Arrays close up after a removal. */
export function editContainer(
  container: Walker,
  edit: (element: Walker) => Edit,
): RawValue | undefined {
  const { type, bytes } = container.value();
  let removed = false;
  const edited = editDocument(bytes, (element) => {
    const change = edit(element);
    removed ||= change === null;
    return change;
  });
  if (edited === bytes) return undefined;
  return removed && type === BsonType.array ? arrayValue(itemsOf(edited)) : { type, bytes: edited };
}

/** Sets a field in its place, or at the end if it is new. `null` removes it. */
export function setField(document: Buffer, key: string, value: RawValue | null): Buffer {
  const wanted = Buffer.from(key);
  const edited = editDocument(document, (element) => (element.keyIs(wanted) ? value : undefined));
  if (edited !== document || value === null) return edited;
  return seal([document.subarray(4, -1), elementHead(value.type, key), value.bytes]);
}

/** `setField` at a dotted path, making the subdocuments on the way where they are missing. */
export function setPath(document: Buffer, path: string, value: RawValue | null): Buffer {
  const dot = path.indexOf('.');
  if (dot < 0) return setField(document, path, value);
  const key = path.slice(0, dot);
  const parent = getField(document, key);
  const inner = parent?.type === BsonType.document ? parent.bytes : undefined;
  if (!inner && value === null) return document;
  const edited = setPath(inner ?? EMPTY_DOCUMENT, path.slice(dot + 1), value);
  return setField(document, key, documentValue(edited));
}

/** Puts `_id` first, where the server stores it. */
export function withIdFirst(document: Buffer, id: RawValue): Buffer {
  const rest = setField(document, '_id', null);
  return seal([elementHead(id.type, '_id'), id.bytes, rest.subarray(4, -1)]);
}

function elementHead(type: number, key: string): Buffer {
  const head = Buffer.from(` ${key}\0`);
  head[0] = type;
  return head;
}

/** An unchanged key is left in place, since it need not be valid UTF-8. */
function splicesFor(
  { type, start, valueStart, end }: Walker,
  change: NonNullable<Edit> | null,
): Splice[] {
  if (change === null) return [{ start, end, bytes: NOTHING }];
  const value = { start: valueStart, end, bytes: change.bytes };
  if (change.key !== undefined) {
    return [{ start, end: valueStart, bytes: elementHead(change.type, change.key) }, value];
  }
  return change.type === type
    ? [value]
    : [{ start, end: start + 1, bytes: Buffer.of(change.type) }, value];
}

function spliced(document: Buffer, splices: readonly Splice[]): Buffer {
  let length = document.length;
  for (const { start, end, bytes } of splices) length += bytes.length - (end - start);
  const result = Buffer.allocUnsafe(length);
  let from = 0;
  let to = 0;
  for (const { start, end, bytes } of splices) {
    to += copyBytes(document, from, start, result, to);
    to += copyBytes(bytes, 0, bytes.length, result, to);
    from = end;
  }
  copyBytes(document, from, document.length, result, to);
  result.writeInt32LE(length);
  return result;
}

/** `Buffer.copy` makes a view for each call, which costs more than a loop over a few bytes. */
export function copyBytes(
  from: Buffer,
  start: number,
  end: number,
  to: Buffer,
  at: number,
): number {
  if (end - start > LONGEST_LOOP_COPY) return from.copy(to, at, start, end);
  for (let index = start; index < end; index++) to[at + index - start] = from[index]!;
  return end - start;
}

function seal(elements: readonly Buffer[]): Buffer {
  const document = Buffer.concat([LENGTH_PLACEHOLDER, ...elements, TERMINATOR]);
  document.writeInt32LE(document.length);
  return document;
}
