import { setTimeout as sleep } from 'node:timers/promises';

/** Calls `condition` until it gives something truthy, and returns that. A throw ends the wait. */
export async function waitUntil<T>(
  condition: () => T | Promise<T>,
  { timeoutMs = 300_000, intervalMs = 50 } = {},
): Promise<NonNullable<T>> {
  const timedOut = new Error(`Still not true after ${timeoutMs} ms: ${condition}`);
  const start = Date.now();
  for (;;) {
    const value = await condition();
    if (value) return value;
    const waitedMs = Date.now() - start;
    if (waitedMs > timeoutMs) throw timedOut;
    // Asking often would take the processor from what is being waited for.
    await sleep(Math.max(intervalMs, Math.min(waitedMs / 10, 10 * intervalMs)));
  }
}
