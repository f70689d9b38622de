// What change events mean for whose a document is.
import { equalityKey } from '../../bson/identity.js';
import type { RawValue } from '../../bson/walker.js';
import { groupBy } from '../../runtime/group-by.js';
import type { ChangeEvent } from './change-stream.js';

const EMPTYING = new Set(['drop', 'rename']);

export function collectionsIn({ collection, renamedTo }: ChangeEvent): string[] {
  return renamedTo ? [collection, renamedTo] : [collection];
}

/** The events that are about one document each. */
export function eventsByCollection(events: readonly ChangeEvent[]): Map<string, ChangeEvent[]> {
  const ofDocuments = events.filter(({ id }) => id);
  return groupBy(ofDocuments, ({ collection }) => collection);
}

/** The collections whose documents came or went with no event for each, and their descendants. */
export function emptiedBy(
  events: readonly ChangeEvent[],
  childrenOf: (name: string) => { name: string }[],
): Set<string> {
  const emptying = events.filter(({ operation }) => EMPTYING.has(operation));
  const emptied = new Set(emptying.flatMap(collectionsIn));
  // A Set's loop also visits what is added during it.
  for (const name of emptied) for (const child of childrenOf(name)) emptied.add(child.name);
  return emptied;
}

/** A test of whether one of these events is about the document with that id. */
export function namedBy(events: readonly ChangeEvent[]): (id: RawValue) => boolean {
  const keys = new Set(events.map(({ id }) => equalityKey(id!)));
  return (id) => keys.has(equalityKey(id));
}

export function mayChangeOwners({ operation, changed }: ChangeEvent, tying: string[]): boolean {
  return operation !== 'update' || changed.some((path) => touches(path, tying));
}

/** Whether a change at this path changes one of the fields. */
export function touches(path: string, fields: readonly (string | undefined)[]): boolean {
  // A position in an array is no part of a scope field's path.
  const plain = path.replace(/\.\d+(?=\.|$)/g, '');
  return fields.some(
    (field) => field && (`${plain}.`.startsWith(`${field}.`) || field.startsWith(`${plain}.`)),
  );
}
