import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { formatDistance, formatMoment } from '../format.js';

/** The time, drawn again every so often. With `null` it is not. */
export function useNow(everyMs: number | null): number {
  const [, setTick] = useState(0);
  useEffect(() => {
    if (everyMs === null) return;
    const timer = setInterval(() => setTick((tick) => tick + 1), everyMs);
    return () => clearInterval(timer);
  }, [everyMs]);
  return Date.now();
}

export function Moment({ at }: { at: string }): VNode {
  return (
    <time dateTime={at} title={at}>
      {formatMoment(at)}
    </time>
  );
}

export function Ago({ at }: { at: string }): VNode {
  return (
    <time dateTime={at} title={formatMoment(at)}>
      {formatDistance(at, useNow(30_000))}
    </time>
  );
}
