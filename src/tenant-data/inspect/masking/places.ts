// From a collection's census to the paths that need a rule.
import { couldBeData } from '../../transform/mask/data-keys.js';
import { escaped, type Rule } from '../../transform/mask/rules.js';
import type { Census, Values } from './census.js';
import { chooseKeyRule, chooseRule, type Surroundings } from './choose-rule.js';

const MOST_OPTIONAL_FIELDS = 50;
const LEAST_DOCUMENTS_TO_TELL = 5;
const ONE_WORD = /^[A-Za-z][A-Za-z_-]{0,40}$/;
/** As in `createdBy: {id, name}`, which is no map. */
const FIELDS_OF_A_PERSON = ['id', '_id', '$id', 'userId', 'name', 'email', 'value'];
const MAP_NAME = /[a-z_](By|_by)$|^(by|per)[A-Z_]/;

export interface Place {
  /** As the rules write it. */
  path: string;
  values: Values;
  rule: Rule;
}

export function placesIn(
  census: Census,
  around: Surroundings,
  prefix = '',
  names: readonly string[] = [],
): Place[] {
  const { values, fields } = census;
  const path = prefix.slice(0, -1);
  // Masked corners would make no shape, and a geospatial index refuses that.
  if (path && fields.has('coordinates') && fields.has('type'))
    return [{ path, values, rule: 'drop' }];
  if (path) findMap(census, names.at(-1) ?? '', around);

  const isLeaf = values.kinds.size > 0 || census.documents === 0;
  const places = path && isLeaf ? [{ path, values, rule: chooseRule(names, values, around) }] : [];
  for (const [key, field] of fields)
    places.push(...placesIn(field, around, `${prefix}${escaped(key)}.`, [...names, key]));
  if (!census.map) return places;
  const { keys, under } = census.map;
  return [
    ...places,
    { path: `${prefix}{key}`, values: keys, rule: chooseKeyRule(keys, around) },
    ...placesIn(under, around, `${prefix}*.`, names),
  ];
}

/** A key of one word is judged later, among its fellows: a user may be called Price. */
export function isPlainlyData(
  key: string,
  parent: string | undefined,
  around: Surroundings,
): boolean {
  if (parent !== undefined && around.codes.has(key)) return true;
  return !ONE_WORD.test(key) && couldBeData(key, parent, around.people);
}

/** Keys that read like names of fields may be data too. Those that nearly every document has are not. */
function findMap(census: Census, name: string, { people }: Surroundings): void {
  const { fields, documents, map } = census;
  const keys = [...fields.keys()];
  const isFew = documents < LEAST_DOCUMENTS_TO_TELL;
  const optional = keys.filter((key) => isFew || fields.get(key)!.count < 0.8 * documents);
  const isWhollyMap =
    (MAP_NAME.test(name) && !FIELDS_OF_A_PERSON.some((key) => fields.has(key))) ||
    keys.every((key) => key.length > 5 && people.goBy(key));
  const isPartlyMap =
    map !== undefined ||
    (!isFew && optional.length > MOST_OPTIONAL_FIELDS) ||
    optional.filter((key) => couldBeData(key, name, people)).length * 2 >= optional.length;
  for (const key of isWhollyMap ? keys : isPartlyMap ? optional : []) census.moveToMap(key);
}
