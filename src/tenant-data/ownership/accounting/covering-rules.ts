// The entry of the profile that would give an unaccounted document to the tenant, as JSON.
import { classOf } from '../../ids/forms.js';
import { isLongKey } from '../../ids/generated.js';
import type { Mention } from '../../ids/mentions.js';
import type { Judge } from '../judge.js';
import type { IdPath } from '../links.js';
import type { Suspects } from './ledger.js';

export function keyRule({ path, place, value }: Mention, { claim }: Suspects): string | undefined {
  if (place === 'fieldName' && /^[^*]+\.\*$/.test(path))
    return JSON.stringify({ path: path.slice(0, -2), as: 'map' });
  if (!value || path.includes('*')) return undefined;
  const label = classOf(value);
  if (label) return JSON.stringify({ path, class: label });
  // The profile has this path, and a search there has passed the document by.
  const isKnown = claim.scope.fields.some((field) => field.path === path);
  return JSON.stringify(isKnown ? { path, as: 'nested' } : path);
}

export function linkRule(
  { path, value }: Mention,
  { collection, path: key }: IdPath,
): string | undefined {
  if (!value || path.includes('*')) return undefined;
  const unusualKey = key === '_id' ? undefined : key;
  return JSON.stringify({ path, to: [collection], key: unusualKey, class: classOf(value) });
}

export function listingRule({ collection, path }: IdPath, key: string): string | undefined {
  if (path.includes('*')) return undefined;
  return JSON.stringify({ listedBy: collection, path, key: key === '_id' ? undefined : key });
}

/**
 * The entry of `namespaces` that would fit a collection whose name holds the tenant's key. A short
 * code may be a word of any name, so it counts only if a neighbour has such a collection too.
 */
export function namespaceRule(name: string, { ownership, collections }: Judge): string | undefined {
  const { code, neighbours } = ownership;
  if (!name.includes(code)) return undefined;
  const [start, end] = [name.lastIndexOf(code), name.lastIndexOf(code) + code.length];
  const nameFor = (other: string): string => name.slice(0, start) + other + name.slice(end);
  const isTelling = isLongKey(code) || neighbours.some((other) => collections.has(nameFor(other)));
  return isTelling ? JSON.stringify(nameFor('{code}')) : undefined;
}
