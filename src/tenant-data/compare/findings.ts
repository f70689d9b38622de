import type { Finding } from '../../report.js';
import { Failure } from '../../runtime/errors.js';

const MOST_SAMPLES = 5;
const MOST_FINDINGS_IN_MESSAGE = 5;

/** One collection's findings, counted by kind. */
export class Findings {
  private readonly byKind = new Map<string, Finding>();

  constructor(private readonly collection: string) {}

  add(kind: string, sample?: () => string): void {
    const finding = this.byKind.get(kind) ?? {
      collection: this.collection,
      kind,
      count: 0,
      sampleIds: [],
    };
    finding.count++;
    if (sample && finding.sampleIds.length < MOST_SAMPLES) finding.sampleIds.push(sample());
    this.byKind.set(kind, finding);
  }

  list(): Finding[] {
    return [...this.byKind.values()];
  }
}

export function verificationFailure(what: string, findings: readonly Finding[]): Failure {
  const shown = findings
    .slice(0, MOST_FINDINGS_IN_MESSAGE)
    .map(({ collection, kind, count }) => `${count} ${kind} in "${collection}"`);
  return new Failure(
    'verification_failed',
    `${what}: ${shown.join(', ')}. The report has sample ids.`,
  );
}
