import { copyBytes, EMPTY_DOCUMENT } from '../../../bson/edit.js';
import { setInt32At, type Walker } from '../../../bson/walker.js';

/**
 * Takes the changes that a walk makes to documents, from front to back. One that keeps its length is
 * made in place. A document with any other is copied, into a buffer that it shares with the next.
 */
export class EditedBatch {
  private bytes: Buffer = Buffer.alloc(0);
  /** Where the current document's copy begins and ends so far. */
  private start = 0;
  private used = 0;
  private source = EMPTY_DOCUMENT;
  /** How much of `source` has been copied or replaced. */
  private passed = 0;
  /** Where the copy has the type of the field that was last renamed. */
  private renamedAt = 0;

  constructor(private readonly expectedBytes: number) {}

  begin(document: Buffer): void {
    this.source = document;
    this.start = this.used;
    this.passed = 0;
  }

  /** Where in the edited document a byte of the source that has not been passed will stand. */
  placeOf(offset: number): number {
    return this.used - this.start + offset - this.passed;
  }

  replace(start: number, end: number, bytes: Buffer): void {
    if (bytes.length === end - start)
      return void copyBytes(bytes, 0, bytes.length, this.source, start);
    this.append(this.source, this.passed, start);
    this.append(bytes, 0, bytes.length);
    this.passed = end;
  }

  rename({ start, valueStart }: Walker, key: string): void {
    this.renamedAt = this.placeOf(start);
    this.replace(start + 1, valueStart - 1, Buffer.from(key));
  }

  retype({ start }: Walker, type: number): void {
    if (this.passed > start) this.bytes[this.start + this.renamedAt] = type;
    else this.source[start] = type;
  }

  /** Corrects the length of the container at `start`, whose place was noted before its changes. */
  close(place: number, start: number, end: number): void {
    const length = this.placeOf(end) - place;
    if (length !== end - start) setInt32At(this.bytes, this.start + place, length);
  }

  end(): Buffer {
    const { source } = this;
    if (this.passed === 0) return source;
    this.close(0, 0, source.length);
    this.append(source, this.passed, source.length);
    return this.bytes.subarray(this.start, this.used);
  }

  private append(from: Buffer, start: number, end: number): void {
    if (this.used + end - start > this.bytes.length) {
      const copied = this.used - this.start;
      const room = this.bytes.length === 0 ? this.expectedBytes : this.expectedBytes >> 2;
      const next = Buffer.allocUnsafe(room + 2 * (copied + end - start));
      this.bytes.copy(next, 0, this.start, this.used);
      [this.bytes, this.start, this.used] = [next, 0, copied];
    }
    this.used += copyBytes(from, start, end, this.bytes, this.used);
  }
}
