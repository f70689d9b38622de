/** Counts documents by what is found in them: once for each finding, however often one has it. */
export class DocumentCounts<Finding extends object> {
  /** Those in which anything was found. */
  documents = 0;
  private readonly byFinding = new Map<string, Finding & { count: number }>();

  constructor(private readonly mostFindings = Infinity) {}

  get findings(): (Finding & { count: number })[] {
    return [...this.byFinding.values()];
  }

  /** Takes all that was found in one document. */
  add(found: readonly Finding[]): void {
    if (found.length === 0) return;
    this.documents++;
    const { byFinding, mostFindings } = this;
    for (const [key, finding] of new Map(found.map((one) => [JSON.stringify(one), one]))) {
      const known = byFinding.get(key);
      if (known) known.count++;
      else if (byFinding.size < mostFindings) byFinding.set(key, { ...finding, count: 1 });
    }
  }
}
