import { copyBytes, EMPTY_DOCUMENT } from '../../../bson/edit.js';
import { setInt32At, type Walker } from '../../../bson/walker.js';

/** Copies documents into one buffer, with the changes that a walk makes from front to back. */
export class EditedBatch {
  private bytes: Buffer;
  private used = 0;
  private readonly ends: number[] = [];
  private source = EMPTY_DOCUMENT;
  /** How much of `source` has been copied or replaced. */
  private passed = 0;
  /** Where the type of the field that was last renamed stands. */
  private renamedAt = 0;

  constructor(expectedBytes: number) {
    this.bytes = Buffer.allocUnsafe(expectedBytes);
  }

  begin(document: Buffer): void {
    this.source = document;
    this.passed = 0;
  }

  /** Where a byte of the source that has not been passed will stand. */
  placeOf(offset: number): number {
    return this.used + offset - this.passed;
  }

  replace(start: number, end: number, bytes: Buffer): void {
    this.append(this.source, this.passed, start);
    this.append(bytes, 0, bytes.length);
    this.passed = end;
  }

  rename({ start, valueStart }: Walker, key: string): void {
    this.renamedAt = this.placeOf(start);
    this.replace(start + 1, valueStart - 1, Buffer.from(key));
  }

  retype({ start }: Walker, type: number): void {
    if (this.passed > start) this.bytes[this.renamedAt] = type;
    else this.replace(start, start + 1, Buffer.of(type));
  }

  /** Corrects the length of the container at `start`, whose place was noted before its changes. */
  close(place: number, start: number, end: number): void {
    const length = this.placeOf(end) - place;
    if (length !== end - start) setInt32At(this.bytes, place, length);
  }

  end(): void {
    this.append(this.source, this.passed, this.source.length);
    this.ends.push(this.used);
  }

  documents(): Buffer[] {
    return this.ends.map((end, index) => this.bytes.subarray(this.ends[index - 1] ?? 0, end));
  }

  private append(from: Buffer, start: number, end: number): void {
    const needed = this.used + end - start;
    if (needed > this.bytes.length) {
      const larger = Buffer.allocUnsafe(Math.ceil(needed * 1.25));
      this.bytes.copy(larger, 0, 0, this.used);
      this.bytes = larger;
    }
    this.used += copyBytes(from, start, end, this.bytes, this.used);
  }
}
