// The rule `date`. One shift for a whole tenant could be read off any ObjectId, which keeps its
// time. So each day has its own: the days of every 365 are shuffled, and none stays in its place.
import { bytesFrom, type Hmac } from './key.js';

const DAY_MS = 86_400_000;
const DAYS_IN_SPAN = 365;
const MOST_SPANS_KEPT = 1000;
/** JavaScript's dates end a little further out. */
const FURTHEST_MS = 8.6e15;
const ISO_DATE = /^(?!000|999)(\d{4}-\d\d-\d\d)([T ][\d:.]+(?:Z|[+-][\d:]+)?)?$/;

export function isDateText(text: string): boolean {
  const day = ISO_DATE.exec(text)?.[1];
  return day !== undefined && new Date(day).toJSON()?.startsWith(day) === true;
}

export class DateShifter {
  private readonly spans = new Map<number, Uint16Array>();

  constructor(private readonly hmac: Hmac) {}

  /** By whole days, and by less than a year. */
  shifted(ms: number): number | undefined {
    if (Math.abs(ms) > FURTHEST_MS) return undefined;
    const day = Math.floor(ms / DAY_MS);
    const span = Math.floor(day / DAYS_IN_SPAN);
    const place = day - span * DAYS_IN_SPAN;
    return ms + (this.shuffled(span)[place]! - place) * DAY_MS;
  }

  shiftedText(text: string): string | undefined {
    if (!isDateText(text)) return undefined;
    const day = new Date(this.shifted(Date.parse(text.slice(0, 10)))!);
    return day.toISOString().slice(0, 10) + text.slice(10);
  }

  private shuffled(span: number): Uint16Array {
    let days = this.spans.get(span);
    if (days) return days;
    days = Uint16Array.from({ length: DAYS_IN_SPAN }, (_, day) => day);
    const draws = bytesFrom(this.hmac.ofText(String(span)), 4 * DAYS_IN_SPAN);
    for (let last = DAYS_IN_SPAN - 1; last > 0; last--) {
      const earlier = draws.readUInt32LE(4 * last) % last;
      [days[last], days[earlier]] = [days[earlier]!, days[last]!];
    }
    if (this.spans.size === MOST_SPANS_KEPT) this.spans.clear();
    this.spans.set(span, days);
    return days;
  }
}
