// Reads a source's collections through the masker.
import { getField } from '../../../bson/edit.js';
import { checkSize } from '../../mongo/storable.js';
import { storedIn } from '../../read/source.js';
import type { LiveSource, ReadHints, SourceCollection } from '../../read/source.js';
import { eachCollection } from '../../work/each-collection.js';
import type { Work } from '../../work/work.js';
import { countFailing } from '../../write/validator.js';
import { withoutValues } from './discretion.js';
import { Masker, type Tools } from './masker.js';
import { Problems } from './problems.js';
import type { MaskingTally } from './tally.js';
import type { PathNode } from './tree.js';

const MAY_OUTGROW = 'Masked values can be longer than the real ones. Drop or blank some of them.';

export class MaskingReader {
  constructor(
    private readonly real: LiveSource,
    private readonly trees: ReadonlyMap<string, PathNode>,
    private readonly tools: Tools,
    private readonly work: Work,
  ) {}

  /** After a problem it gives no more documents, but reads on, so that its failure has the counts. */
  async *read(collection: SourceCollection, hints?: ReadHints): AsyncGenerator<Buffer[]> {
    if (collection.type === 'view') return;
    const masker = this.maskerOf(collection);
    yield* this.readWith(masker, collection, hints);
    Problems.refuse([masker.problems]);
  }

  /** Reads everything and keeps nothing, so that one failure names every path. */
  async readAll(): Promise<MaskingTally[]> {
    const tallies: MaskingTally[] = [];
    const problems = await eachCollection(storedIn(this.real), this.work, async (collection) => {
      const masker = this.maskerOf(collection);
      const hints = { onMasked: (tally: MaskingTally) => void tallies.push(tally) };
      for await (const batch of this.readWith(masker, collection, hints))
        await this.work.pace?.(batch.length);
      return masker.problems;
    });
    Problems.refuse(problems);
    return tallies;
  }

  maskAll(collection: SourceCollection, documents: readonly Buffer[]): Buffer[] {
    const masker = this.maskerOf(collection);
    const masked = this.mask(masker, collection, copiesOf(documents));
    Problems.refuse([masker.problems]);
    return masked;
  }

  private async *readWith(
    masker: Masker,
    collection: SourceCollection,
    { onMasked, ...hints }: ReadHints = {},
  ): AsyncGenerator<Buffer[]> {
    const { db } = this.real.tenantData;
    const validator = onMasked && getField(collection.options, 'validator')?.bytes;
    let invalid = 0;
    try {
      for await (const batch of collection.read(hints)) {
        const masked = this.mask(masker, collection, validator ? copiesOf(batch) : batch);
        const failing = validator ? await countFailing(db, validator, masked) : 0;
        if (failing > 0)
          invalid += Math.max(0, failing - (await countFailing(db, validator!, batch)));
        if (masker.problems.isEmpty) yield masked;
        else await this.work.pace?.(batch.length);
      }
    } catch (error) {
      throw withoutValues(error);
    }
    onMasked?.({ values: masker.counts, invalid: invalid ? { [collection.name]: invalid } : {} });
  }

  private maskerOf({ name }: SourceCollection): Masker {
    return new Masker(name, this.trees.get(name)!, this.tools);
  }

  /** A neighbour's entries in a shared document would be taken out later. They need no rules. */
  private mask(masker: Masker, { claim }: SourceCollection, batch: readonly Buffer[]): Buffer[] {
    const { ownership } = this.real;
    const isOwn = (document: Buffer): boolean =>
      claim.role !== 'tenantRecord' && ownership.namesNoOther(claim, document);
    const masked = masker.mask(
      batch.map((one) => (isOwn(one) ? one : ownership.withoutNeighbours(claim, one))),
    );
    for (const document of masked) checkSize(document, MAY_OUTGROW);
    return masked;
  }
}

/** For documents that are needed again, since masking overwrites them. */
function copiesOf(documents: readonly Buffer[]): Buffer[] {
  return documents.map((document) => Buffer.from(document));
}
