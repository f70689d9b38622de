// Indexes, views and validators can name tenants too: by a scope value in a filter, by a path
// into a map, or by a namespaced collection.
import {
  editContainer,
  editDocument,
  fieldsOf,
  getField,
  itemsOf,
  stringValue,
  textOf,
  type Edit,
} from '../../bson/edit.js';
import { BsonType, isContainer, type RawValue, type Walker } from '../../bson/walker.js';
import { codeOf } from './codes.js';
import type { Ownership } from './ownership.js';
import type { Scope } from './scope.js';
import { TenantKey } from './tenant-key.js';

const COMPARISONS = new Set(['$eq', '$ne', '$in', '$nin', '$all', '$elemMatch', 'enum']);
const COLLECTION_KEYS = new Set(['viewOn', 'from', 'coll', '$unionWith']);
/** Under these, {tenantId: "hashed"} or {tenantId: 1} names no tenant. */
const NAME_FIELDS_ONLY = new Set(['key', 'weights', 'wildcardProjection', '$project', '$sort']);

/** Sees every mention, and returns what stands in its place. */
interface Visitor {
  code(code: string): string;
  collection(name: string): string;
}

export function mentionsNeighbour(ownership: Ownership, scope: Scope, definition: Buffer): boolean {
  let found = false;
  visitMentions(ownership, scope, definition, {
    code(code) {
      found ||= code !== ownership.code;
      return code;
    },
    collection(name) {
      found ||= ownership.claimantsOf(name).some((code) => ownership.isNeighbour(code));
      return name;
    },
  });
  return found;
}

/** Validators and pipelines are too free in form to parse, so any word that is a neighbour's code counts. */
export function spellsNeighbour(ownership: Ownership, definition: Buffer): boolean {
  return fieldsOf(definition).some(
    ([key, value]) =>
      (!/^\d+$/.test(key) && ownership.isNeighbour(key)) ||
      (isContainer(value.type)
        ? spellsNeighbour(ownership, value.bytes)
        : ownership.isNeighbour(codeOf(value, { keyType: 'string' }) ?? '')),
  );
}

/** Whether an index's partial filter lets in only documents that name the tenant. */
export function isConfinedToTenant(scope: Scope, spec: Buffer): boolean {
  const filter = getField(spec, 'partialFilterExpression');
  const isKey = (value: RawValue | undefined): boolean => !!value && scope.key.matches(value);
  return scope.fields.some(({ path, shape }) => {
    const conditions = filter?.type === BsonType.document ? fieldsOf(filter.bytes) : [];
    return conditions.some(([field, value]) => {
      const operator = (name: string): RawValue | undefined =>
        value.type === BsonType.document ? getField(value.bytes, name) : undefined;
      if (shape !== 'map') return field === path && (isKey(value) || isKey(operator('$eq')));
      return (
        `${field}.`.startsWith(`${path}.${scope.code}.`) && operator('$exists')?.bytes[0] === 1
      );
    });
  });
}

/** The definition as it reads for the tenant under a new code. */
export function definitionFor(
  newCode: string,
  ownership: Ownership,
  scope: Scope,
  definition: Buffer,
): Buffer {
  return visitMentions(ownership, scope, definition, {
    code: (code) => (code === ownership.code ? newCode : code),
    collection: (name) => ownership.renamed(name, newCode),
  });
}

function visitMentions(
  { profile }: Ownership,
  scope: Scope,
  definition: Buffer,
  visitor: Visitor,
): Buffer {
  const keyPaths = scope.fields.filter(({ shape }) => shape !== 'map').map(({ path }) => path);
  const mapPaths = scope.fields.filter(({ shape }) => shape === 'map').map(({ path }) => path);
  if (scope.recordField) keyPaths.push(scope.recordField);

  const visitPath = (path: string): string => {
    const map = mapPaths.find((candidate) => path.startsWith(`${candidate}.`));
    if (!map) return path;
    const [code = '', ...rest] = path.slice(map.length + 1).split('.');
    return code.startsWith('$') ? path : [map, visitor.code(code), ...rest].join('.');
  };

  const visitScalar = (value: RawValue, key: string, holdsCodes: boolean): Edit => {
    const text = textOf(value);
    if (text?.startsWith('$')) return changedText(text, `$${visitPath(text.slice(1))}`);
    if (text !== undefined && COLLECTION_KEYS.has(key)) {
      return changedText(text, visitor.collection(text));
    }
    const code = holdsCodes
      ? scope.key.matches(value)
        ? scope.code
        : codeOf(value, profile)
      : undefined;
    const newCode = code && visitor.code(code);
    if (!newCode || newCode === code) return undefined;
    return new TenantKey(newCode, profile).inFormOf(value, scope.key);
  };

  /** An expression such as `{$eq: ["$tenantId", "A"]}`. */
  const comparesScopeField = (key: string, value: RawValue): boolean =>
    COMPARISONS.has(key) &&
    value.type === BsonType.array &&
    itemsOf(value.bytes).some((item) => keyPaths.some((path) => textOf(item) === `$${path}`));

  const visit = (element: Walker, parentHoldsCodes: boolean, parentKey?: string): Edit => {
    const key = element.key();
    const value = element.value();
    const continues = /^\d+$/.test(key) || COMPARISONS.has(key);
    const isScopeField = keyPaths.includes(key) && !NAME_FIELDS_ONLY.has(parentKey ?? '');
    const holdsCodes =
      isScopeField || (parentHoldsCodes && continues) || comparesScopeField(key, value);
    const edited = isContainer(value.type)
      ? editContainer(element, (inner) => visit(inner, holdsCodes, key))
      : visitScalar(value, key, holdsCodes);
    const newKey = visitPath(key);
    return newKey === key ? edited : { ...(edited ?? value), key: newKey };
  };

  return editDocument(definition, (element) => visit(element, false));
}

function changedText(before: string, after: string): Edit {
  return after === before ? undefined : stringValue(after);
}
