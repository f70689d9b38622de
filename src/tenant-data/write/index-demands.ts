// Some indexes refuse a document for its shape. These are the refusals that can be foreseen.
import { fieldsOf, getField, getPath, itemsOf, textOf } from '../../bson/edit.js';
import { numberOf, showValue, valuesAt } from '../../bson/identity.js';
import { BsonType, isContainer, type RawValue } from '../../bson/walker.js';
import { Refusal } from '../../runtime/errors.js';
import { indexName } from '../mongo/catalog.js';
import { indexKeyOf } from '../mongo/index-specs.js';
import { listOnPath } from '../ownership/membership.js';

const LANGUAGES = new Set(
  (
    'none da danish nl dutch en english fi finnish fr french de german hu hungarian it italian ' +
    'nb no norwegian pt portuguese ro romanian ru russian es spanish sv swedish tr turkish'
  ).split(' '),
);

/** Says what is wrong with a document, if anything is. */
type Demand = (document: Buffer) => string | undefined;

/** Those of the documents that the index would refuse. A partial index's filter is the caller's to apply. */
export function refusedBy(
  spec: Buffer,
  demands: readonly Demand[],
  documents: readonly Buffer[],
): Map<Buffer, Refusal> {
  const refusals = new Map<Buffer, Refusal>();
  for (const document of documents) {
    const problem = demands.map((demand) => demand(document)).find(Boolean);
    if (!problem) continue;
    const message = `The target's index "${indexName(spec)}" would refuse a document: ${problem}. Change the document or the index, or leave the collection out.`;
    const details = `Its _id is ${showValue(getField(document, '_id'))}.`;
    refusals.set(document, new Refusal('index_refuses_document', message, { details }));
  }
  return refusals;
}

/** `keyPaths` name the tenant. An index of such a path and one more is taken to demand nothing. */
export function demandsOf(spec: Buffer, keyPaths: readonly string[]): Demand[] {
  const key = indexKeyOf(spec);
  const ordered = key.filter(([path, kind]) => numberOf(kind) !== undefined && path !== '_ftsx');
  const paths = ordered.map(([path]) => path);
  const demands: Demand[] = [];
  const free = paths.filter((path) => path !== '_id' && !keyPaths.includes(path));
  if (free.length > 1) demands.push((document) => parallelLists(document, paths));
  const isWildcard = (path: string): boolean => path.endsWith('$**');
  // Beside such a field, no other may be a list.
  if (key.some(([path, kind]) => isWildcard(path) || ['hashed', 'text'].includes(textOf(kind)!))) {
    const single = free.filter((path) => !isWildcard(path) && !/\.\d+(\.|$)/.test(path));
    demands.push(...single.map(noListAt));
  }
  for (const [path, kind] of key) {
    const name = textOf(kind);
    if (name === 'hashed') demands.push(noListAt(path));
    if (name === '2dsphere' || name === '2d')
      demands.push((one) => badPlace(one, path, name, spec));
    if (name === 'text') demands.push(knownLanguages(spec));
  }
  return demands;
}

function noListAt(path: string): Demand {
  return (document) => listOnPath(document, path) && `"${path}" is a list`;
}

/** Paths that go through one list may still part inside its rows. */
function parallelLists(document: Buffer, paths: readonly string[]): string | undefined {
  const [list, other] = new Set(paths.flatMap((path) => listOnPath(document, path) ?? []));
  if (other) return `"${list}" and "${other}" are both lists`;
  const inner = paths.flatMap((path) =>
    list && path.startsWith(`${list}.`) ? path.slice(list.length + 1) : [],
  );
  const rows = inner.length > 1 ? documentsIn(getPath(document, list!)!) : [];
  return rows.map((row) => parallelLists(row, inner)).find(Boolean);
}

/** Each subdocument on the way to an indexed field may name a language of its own. */
function knownLanguages(spec: Buffer): Demand {
  const field = textOf(getField(spec, 'language_override')) ?? 'language';
  const weights = getField(spec, 'weights');
  const indexed = weights ? fieldsOf(weights.bytes).map(([path]) => path) : [];
  const isOnTheWay = (prefix: string): boolean =>
    indexed.some((path) => path === '$**' || path.startsWith(prefix));
  const namesUnknown = (document: Buffer, prefix: string): boolean =>
    fieldsOf(document).some(([key, value]) => {
      if (key === field) return !LANGUAGES.has(textOf(value)?.toLowerCase() ?? '');
      const next = `${prefix}${key}.`;
      return isOnTheWay(next) && documentsIn(value).some((inner) => namesUnknown(inner, next));
    });
  return (document) =>
    namesUnknown(document, '') ? `"${field}" is no language that a text index knows` : undefined;
}

function documentsIn(value: RawValue): Buffer[] {
  const values = value.type === BsonType.array ? itemsOf(value.bytes) : [value];
  return values.filter(({ type }) => type === BsonType.document).map(({ bytes }) => bytes);
}

/** Only the server can judge a line or a polygon. */
function badPlace(document: Buffer, path: string, kind: string, spec: Buffer): string | undefined {
  const value = getPath(document, path) ?? valuesAt(document, path)[0];
  if (!value || value.type === BsonType.null) return undefined;
  if (!isContainer(value.type)) return kind === '2d' ? undefined : `"${path}" is no location`;
  const isPoint = textOf(getField(value.bytes, 'type')) === 'Point';
  const pair = (isPoint && getField(value.bytes, 'coordinates')) || value;
  const numbers = isContainer(pair.type) ? itemsOf(pair.bytes).map(numberOf) : [];
  if (numbers[0] === undefined) return undefined;

  const [x, y] = [Number(numbers[0]), Number(numbers[1])];
  const bound = (name: string, usual: number): number =>
    Number(numberOf(getField(spec, name)) ?? usual);
  const isInside =
    kind === '2d'
      ? [x, y].every((one) => one >= bound('min', -180) && one <= bound('max', 180))
      : Math.abs(x) <= 180 && Math.abs(y) <= 90;
  return isInside ? undefined : `"${path}" is no point within the index's bounds`;
}
