import { Refusal } from '../runtime/errors.js';

/**
 * Calls `fn` for each item, `limit` at a time. Items are drawn only as they are needed, so a
 * cursor of any length fits in memory. After a failure no further call starts, and the error is
 * thrown once those under way have ended. The results are returned, in order, only for an array.
 */
export function promiseLimit<Item, Result>(
  items: readonly Item[],
  limit: number,
  fn: (item: Item, index: number) => Result | Promise<Result>,
): Promise<Result[]>;
export function promiseLimit<Item>(
  items: Iterable<Item> | AsyncIterable<Item>,
  limit: number,
  fn: (item: Item, index: number) => unknown,
): Promise<void>;
export async function promiseLimit<Item>(
  items: Iterable<Item> | AsyncIterable<Item>,
  limit: number,
  fn: (item: Item, index: number) => unknown,
): Promise<unknown[] | void> {
  if (!Number.isInteger(limit) || limit < 1) {
    throw new Refusal('invalid_limit', `promiseLimit needs a limit of 1 or more, not ${limit}.`);
  }
  const results: unknown[] | undefined = Array.isArray(items) ? [] : undefined;
  const errors: unknown[] = [];
  const running = new Set<Promise<unknown>>();
  let onEnd = (): void => {};
  const call = async (item: Item, index: number): Promise<void> => {
    const result = await fn(item, index);
    if (results) results[index] = result;
  };

  let index = 0;
  try {
    for await (const item of items) {
      if (errors.length > 0) break;
      const one: Promise<unknown> = call(item, index++)
        .catch((error: unknown) => errors.push(error))
        .finally(() => {
          running.delete(one);
          onEnd();
        });
      running.add(one);
      if (running.size >= limit) await new Promise<void>((resolve) => (onEnd = resolve));
    }
  } finally {
    await Promise.all(running);
  }
  if (errors.length > 0) throw errors[0];
  return results;
}
