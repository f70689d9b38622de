import type { Trace, Unaccounted } from '../../../report.js';

/** A map that is keyed by data could otherwise make a report as large as the collection. */
const MOST_TRACES = 20;
/** The surest first. */
const KINDS: Trace['kind'][] = ['named_after', 'holds_key', 'holds_id', 'pointed_to'];

/** What gives one document away. */
export type Sign = Omit<Trace, 'count'>;

/** Counts one collection's unaccounted documents, in all and by what gives them away. */
export class TraceCounts {
  private documents = 0;
  private readonly traces = new Map<string, Trace>();

  constructor(private readonly collection: string) {}

  /** Takes all the traces in one document. */
  add(found: readonly Sign[]): void {
    if (found.length === 0) return;
    this.documents++;
    for (const [key, trace] of new Map(found.map((one) => [JSON.stringify(one), one]))) {
      const known = this.traces.get(key);
      if (known) known.count++;
      else if (this.traces.size < MOST_TRACES) this.traces.set(key, { ...trace, count: 1 });
    }
  }

  /** The trace that covers most documents comes first. */
  result(isGlobal: boolean): Unaccounted | undefined {
    const rank = ({ kind, rule }: Trace): number => (rule ? KINDS.indexOf(kind) : KINDS.length);
    const traces = [...this.traces.values()].sort((a, b) => b.count - a.count || rank(a) - rank(b));
    const { collection, documents } = this;
    return documents > 0 ? { collection, documents, isGlobal, traces } : undefined;
  }
}
