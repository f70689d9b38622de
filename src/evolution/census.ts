// `progress` gives only a share, and shares of tenants of different sizes do not add up. Nearly
// every `progress` gets its share from `fraction`, so that is where the two counts are learnt.
import { AsyncLocalStorage } from 'node:async_hooks';

export interface Census {
  /** Records that have the new shape. */
  migrated: number;
  /** Records that have only the old. */
  remaining: number;
}

const noted = new AsyncLocalStorage<Census[]>();

/** The answer of `progress`, from two counts. */
export function fraction({ migrated, remaining }: Census, reverse: boolean): number {
  noted.getStore()?.push({ migrated, remaining });
  const total = migrated + remaining;
  return total === 0 ? Number(!reverse) : migrated / total;
}

/** A share, with its counts if it came straight from one call of `fraction`. */
export async function withCensus(
  count: () => Promise<number>,
): Promise<{ progress: number; census: Census | null }> {
  const calls: Census[] = [];
  const progress = await noted.run(calls, count);
  const [only, ...others] = calls;
  return {
    progress,
    census: only && others.length === 0 && explains(only, progress) ? only : null,
  };
}

export function explains({ migrated, remaining }: Census, progress: number | null): boolean {
  if (![migrated, remaining].every((count) => Number.isSafeInteger(count) && count >= 0)) {
    return false;
  }
  const total = migrated + remaining;
  return total === 0 ? progress === 0 || progress === 1 : progress === migrated / total;
}
