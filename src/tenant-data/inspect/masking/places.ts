// From a collection's census to the paths that need a rule.
import { escaped, type Rule } from '../../transform/mask/rules.js';
import type { Census, Values } from './census.js';
import { chooseKeyRule, chooseRule, type Surroundings } from './choose-rule.js';

const MOST_OPTIONAL_FIELDS = 50;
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
  if (path) findMap(census, names.at(-1) ?? '');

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

/** Keys that read like names of fields may be data too: beside others that are, or among very many. */
function findMap(census: Census, name: string): void {
  const { fields, documents, map } = census;
  const optional = [...fields].filter(([, { count }]) => documents < 5 || count < 0.8 * documents);
  const isNamedAsMap =
    MAP_NAME.test(name) &&
    !['id', '_id', '$id', 'name', 'email', 'value'].some((key) => fields.has(key));
  const isMap = map !== undefined || (documents >= 5 && optional.length > MOST_OPTIONAL_FIELDS);
  for (const [key] of isNamedAsMap ? [...fields] : isMap ? optional : []) census.moveToMap(key);
}
