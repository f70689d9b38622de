const counts = new Intl.NumberFormat('en', { maximumFractionDigits: 0 });
const distances = new Intl.RelativeTimeFormat('en', { style: 'narrow', numeric: 'always' });
const moments = new Intl.DateTimeFormat('en-GB', { dateStyle: 'medium', timeStyle: 'medium' });
const clocks = new Intl.DateTimeFormat('en-GB', { timeStyle: 'medium' });

const SECONDS_IN = [
  ['day', 86_400],
  ['hour', 3600],
  ['minute', 60],
] as const;

export const formatCount = (count: number): string => counts.format(count);
export const formatMoment = (time: string): string => moments.format(new Date(time));
export const formatClock = (time: string): string => clocks.format(new Date(time));

export function formatDuration(ms: number, { whole = false } = {}): string {
  if (ms < 1000) return `${Math.max(0, Math.floor(ms))} ms`;
  if (ms < 10_000 && !whole) return `${(ms / 1000).toFixed(1)} s`;
  const seconds = Math.round(ms / 1000);
  const minutes = Math.floor(seconds / 60);
  const hours = Math.floor(minutes / 60);
  if (minutes === 0) return `${seconds} s`;
  if (hours === 0) return `${minutes} min ${seconds % 60} s`;
  return hours < 48 ? `${hours} h ${minutes % 60} min` : `${Math.floor(hours / 24)} days`;
}

export function formatDistance(time: string, now: number): string {
  const seconds = (Date.parse(time) - now) / 1000;
  const [unit, length] = SECONDS_IN.find(([, least]) => Math.abs(seconds) >= least) ?? [];
  return unit && length ? distances.format(Math.round(seconds / length), unit) : 'just now';
}

/** `awaiting_approval` becomes "Awaiting approval". */
export function inWords(name: string): string {
  return name.charAt(0).toUpperCase() + name.slice(1).replaceAll('_', ' ');
}
