// The entries that both versions of the profile have.
import { z } from 'zod';

export const fieldPath = z
  .string()
  .regex(/^[^.$\0][^.\0]*(\.[^.$\0][^.\0]*)*$/, 'must be a field name or a dotted path, without $');

export const collectionName = z.string().regex(/^[^$\0]+$/, 'must be a collection name');

const plainValue = z.union([z.string(), z.number(), z.boolean()]);

/** Each field must equal the value, or one of the list. */
export const condition = z.record(
  fieldPath,
  z.union([...plainValue.options, z.array(plainValue)], {
    error: 'must be text, a number, true or false, or a list of those',
  }),
);
export type Condition = z.infer<typeof condition>;

export const references = z.record(
  collectionName,
  z.array(z.string().regex(/^.+\..+$/, 'must be collection.field')),
);

/** `COLLECTION.PATH` as its two parts. A name may have dots of its own, so the longest that fits is meant. */
export function splitPath(text: string, names: readonly string[]): [string, string] | undefined {
  const fitting = names.filter((one) => text.startsWith(`${one}.`));
  const [name] = fitting.sort((a, b) => b.length - a.length);
  return name === undefined ? undefined : [name, text.slice(name.length + 1)];
}

/** A path that is there twice, or that has another inside it. */
export function overlappingPath(paths: readonly string[]): string | undefined {
  // In this order, a path comes just before those inside it.
  const sorted = paths.map((path) => `${path}.`).sort();
  return sorted.find((path, index) => sorted[index + 1]?.startsWith(path))?.slice(0, -1);
}
