import { setTimeout as sleep } from 'node:timers/promises';

/** Calls `condition` until it gives something truthy, and returns that. A throw ends the wait. */
export async function waitUntil<T>(
  condition: () => T | Promise<T>,
  { timeoutMs = 60_000, intervalMs = 50 } = {},
): Promise<NonNullable<T>> {
  const timedOut = new Error(`Still not true after ${timeoutMs} ms: ${condition}`);
  const deadline = Date.now() + timeoutMs;
  for (;;) {
    const value = await condition();
    if (value) return value;
    if (Date.now() > deadline) throw timedOut;
    await sleep(intervalMs);
  }
}
