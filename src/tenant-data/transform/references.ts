// References that are found by where they stand, and not by their value alone.
import { editContainer, editDocument, stringValue, type Edit } from '../../bson/edit.js';
import { BsonType, isContainer, type RawValue, type Walker } from '../../bson/walker.js';

const REF_KEY = Buffer.from('$ref');

/** Applies `replace` to the values at a dotted path, going through arrays on the way and at the end. */
export function replaceAtPath(
  document: Buffer,
  path: string,
  replace: (value: RawValue) => Edit,
): Buffer {
  const keys = path.split('.').map((key) => Buffer.from(key));
  const inField = (field: Walker, depth: number): Edit =>
    field.keyIs(keys[depth]!) ? inValue(field, depth + 1) : undefined;
  const inValue = (element: Walker, depth: number): Edit => {
    if (element.type === BsonType.array)
      return editContainer(element, (item) => inValue(item, depth));
    if (depth === keys.length) return replace(element.value());
    if (element.type !== BsonType.document) return undefined;
    return editContainer(element, (field) => inField(field, depth));
  };
  return editDocument(document, (field) => inField(field, 0));
}

/** Renames the collections that DBRefs point to, at any depth. */
export function renameInDbRefs(document: Buffer, names: ReadonlyMap<string, string>): Buffer {
  if (!document.includes(REF_KEY)) return document;
  const visit = (element: Walker): Edit => {
    if (isContainer(element.type)) return editContainer(element, visit);
    const isRef = element.type === BsonType.string && element.keyIs(REF_KEY);
    const renamed = isRef ? names.get(element.text()) : undefined;
    return renamed === undefined ? undefined : stringValue(renamed);
  };
  return editDocument(document, visit);
}

/** Replaces whole strings that stand in, or anywhere under, one of the fields, at any depth. */
export function replaceUnderFields(
  document: Buffer,
  fields: readonly string[],
  replace: (text: string) => string | undefined,
): Buffer {
  const inside = (element: Walker): Edit => {
    if (isContainer(element.type)) return editContainer(element, inside);
    const replaced = element.type === BsonType.string ? replace(element.text()) : undefined;
    return replaced === undefined ? undefined : stringValue(replaced);
  };
  const outside = (element: Walker, path: string): Edit => {
    if (fields.some((field) => path.endsWith(`.${field}`))) return inside(element);
    if (element.type === BsonType.array)
      return editContainer(element, (item) => outside(item, path));
    if (element.type !== BsonType.document) return undefined;
    return editContainer(element, (field) => outside(field, `${path}.${field.key()}`));
  };
  return editDocument(document, (field) => outside(field, `.${field.key()}`));
}
