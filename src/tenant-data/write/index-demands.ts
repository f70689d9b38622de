// Some indexes refuse a document for its shape. These are the refusals that can be foreseen.
import { getField, getPath, itemsOf, textOf } from '../../bson/edit.js';
import { numberOf, showValue, valuesAt } from '../../bson/identity.js';
import { BsonType, isContainer, type RawValue } from '../../bson/walker.js';
import { Refusal } from '../../runtime/errors.js';
import { indexName } from '../mongo/catalog.js';
import { indexKeyOf } from './index-specs.js';

const LANGUAGES = new Set(
  (
    'none da danish nl dutch en english fi finnish fr french de german hu hungarian it italian ' +
    'nb no norwegian pt portuguese ro romanian ru russian es spanish sv swedish tr turkish'
  ).split(' '),
);

/** Says what is wrong with a document, if anything is. */
type Demand = (document: Buffer) => string | undefined;

export class IndexDemands {
  private constructor(
    readonly spec: Buffer,
    private readonly demands: readonly Demand[],
  ) {}

  /** `keyPaths` name the tenant. An index of such a path and one more is taken to demand nothing. */
  static among(specs: readonly Buffer[], keyPaths: readonly string[]): IndexDemands[] {
    return specs
      .map((spec) => new IndexDemands(spec, demandsOf(spec, keyPaths)))
      .filter(({ demands }) => demands.length > 0);
  }

  /** Each with the refusal for it. A partial index's filter is the caller's to apply. */
  refused(documents: readonly Buffer[]): Map<Buffer, Refusal> {
    const refusals = new Map<Buffer, Refusal>();
    for (const document of documents) {
      const problem = this.demands.map((demand) => demand(document)).find(Boolean);
      if (!problem) continue;
      const message = `The target's index "${indexName(this.spec)}" would refuse a document: ${problem}. Change the document or the index, or leave the collection out.`;
      const details = `Its _id is ${showValue(getField(document, '_id'))}.`;
      refusals.set(document, new Refusal('index_refuses_document', message, { details }));
    }
    return refusals;
  }
}

function demandsOf(spec: Buffer, keyPaths: readonly string[]): Demand[] {
  const key = indexKeyOf(spec);
  const ordered = key.filter(([path, kind]) => numberOf(kind) !== undefined && path !== '_ftsx');
  const paths = ordered.map(([path]) => path);
  const demands: Demand[] = [];
  if (paths.filter((path) => path !== '_id' && !keyPaths.includes(path)).length > 1)
    demands.push((document) => parallelLists(document, paths));
  for (const [path, kind] of key) {
    const name = textOf(kind);
    if (name === 'hashed') demands.push((one) => listsOn(one, path)[0] && `"${path}" is a list`);
    if (name === '2dsphere' || name === '2d')
      demands.push((one) => badPlace(one, path, name, spec));
    if (name === 'text') {
      const field = textOf(getField(spec, 'language_override')) ?? 'language';
      demands.push((document) => badLanguage(getField(document, field), field));
    }
  }
  return demands;
}

function parallelLists(document: Buffer, paths: readonly string[]): string | undefined {
  const lists = [...new Set(paths.flatMap((path) => listsOn(document, path)[0] ?? []))];
  return lists.length > 1 ? `"${lists[0]}" and "${lists[1]}" are both lists` : undefined;
}

function listsOn(document: Buffer, path: string): string[] {
  const steps = path.split('.');
  const prefixes = steps.map((_, index) => steps.slice(0, index + 1).join('.'));
  return prefixes.filter((prefix) => getPath(document, prefix)?.type === BsonType.array);
}

function badLanguage(value: RawValue | undefined, field: string): string | undefined {
  if (!value || LANGUAGES.has(textOf(value)?.toLowerCase() ?? '')) return undefined;
  return `"${field}" is no language that a text index knows`;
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
