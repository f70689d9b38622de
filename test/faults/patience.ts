import { waitUntil } from '../support/wait.js';

/** Dozens of jobs share the machine here, so a wait may be long. Only a failure waits it out. */
const LIMIT = { timeoutMs: Number(process.env.PATIENCE_SECONDS ?? 420) * 1000, intervalMs: 200 };

export function patiently<T>(condition: () => T | Promise<T>) {
  return waitUntil(condition, LIMIT);
}

/** Repeats an action until it no longer throws. */
export async function eventually<T>(action: () => Promise<T>): Promise<T> {
  let last;
  const attempt = () =>
    action().then(
      (value) => ({ value }),
      (error) => void (last = error),
    );
  return (await patiently(attempt).catch(() => Promise.reject(last))).value;
}
