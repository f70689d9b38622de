// Whose is this document? The server's filter only narrows the search: under a collation it
// matches too much. The answer always comes from the document's own bytes, read here.
import type { Document } from 'mongodb';
import { totalBytes } from '../../bson/batches.js';
import {
  arrayValue,
  copyBytes,
  editContainer,
  editDocument,
  fieldsOf,
  getPath,
  type Edit,
} from '../../bson/edit.js';
import { valuesAt } from '../../bson/identity.js';
import { BsonType, Walker, type RawValue } from '../../bson/walker.js';
import { toDriverValue } from '../mongo/driver-values.js';
import { codeOf, keyOf } from './codes.js';
import type { Profile } from './profile.js';

export type Shape = keyof Profile['scope'];
export type Standing = 'unowned' | 'sole' | 'foreign' | 'shared';

export interface ScopeField {
  path: string;
  shape: Shape;
}

/** One step of the scope fields' paths. Only the last step has a shape. */
interface Step {
  key: Buffer;
  shape?: Shape;
  next: Step[];
}

/** What an edit does with the tenant's own entries, and with other tenants'. */
interface Treatment {
  own: 'keep' | 'remove' | { code: string; key: RawValue };
  others: 'keep' | 'remove';
}

const OWN = 1;
const OTHERS = 2;
const STANDINGS = ['unowned', 'sole', 'foreign', 'shared'] as const;

/** The fields by which the documents of one collection name one tenant. */
export class Scope {
  readonly key: RawValue;
  private readonly mapKey: Buffer;
  private readonly steps: Step[] = [];

  constructor(
    readonly code: string,
    profile: Profile,
    readonly fields: readonly ScopeField[],
    /** In the tenant record collection: the field that holds a record's code. */
    readonly recordField?: string,
  ) {
    this.key = keyOf(code, profile);
    this.mapKey = Buffer.from(code);
    for (const field of fields) this.addSteps(field);
  }

  /** The top-level fields that decide ownership. */
  get roots(): string[] {
    const paths = [...this.fields.map(({ path }) => path), this.recordField ?? '_id'];
    return [...new Set(paths.map((path) => path.split('.')[0]!))];
  }

  /** Matches at least every document that names the tenant. */
  filter(): Document {
    const branches = this.fields.map(({ path, shape }): Document =>
      shape === 'map'
        ? { [`${path}.${this.code}`]: { $exists: true } }
        : { [path]: toDriverValue(this.key) },
    );
    if (this.recordField) {
      branches.push({ [this.recordField]: { $in: [this.code, toDriverValue(this.key)] } });
    }
    return { $or: branches };
  }

  standing(document: Buffer): Standing {
    const record = this.recordCode(document);
    if (record === this.code) return 'sole';
    const marks = this.marks(new Walker(document), this.steps);
    return STANDINGS[record === undefined ? marks : marks | OTHERS]!;
  }

  includes(document: Buffer): boolean {
    const standing = this.standing(document);
    return standing === 'sole' || standing === 'shared';
  }

  /** Every code that the scope fields hold. It decodes them, so it is not for the usual path. */
  codesIn(document: Buffer): string[] {
    return this.fields.flatMap(({ path, shape }) =>
      valuesAt(document, path).flatMap((value) => {
        if (shape !== 'map') return codeOf(value) ?? [];
        return value.type === BsonType.document ? fieldsOf(value.bytes).map(([code]) => code) : [];
      }),
    );
  }

  /** The tenant whose record this is, if it is one. */
  recordCode(document: Buffer): string | undefined {
    return this.recordField ? codeOf(getPath(document, this.recordField)) : undefined;
  }

  /** The document with nothing but its `_id` and the fields that decide ownership. */
  keysOnly(document: Buffer): Buffer {
    const kept = ['_id', ...this.roots];
    return editDocument(document, (field) => (kept.includes(field.key()) ? undefined : null));
  }

  /** The document with the tenant taken out of it, in every shape. */
  without(document: Buffer): Buffer {
    return this.edit(document, { own: 'remove', others: 'keep' });
  }

  /** The document with every other tenant taken out of it. */
  alone(document: Buffer): Buffer {
    return this.edit(document, { own: 'keep', others: 'remove' });
  }

  /** The document with `heir` as its only owner, in every shape that named an owner. */
  handedTo(heir: Scope, document: Buffer): Buffer {
    return this.edit(document, { own: heir, others: 'remove' });
  }

  /**
   * The same for a batch, which it may overwrite. Nearly every document names its tenant once, at
   * the top. That key is replaced where it stands if the new one is as long, and otherwise the
   * batch is copied once, into one buffer.
   */
  allHandedTo(heir: Scope, batch: readonly Buffer[]): Buffer[] {
    const [oldKey, newKey] = [this.key.bytes, heir.key.bytes];
    const growth = newKey.length - oldKey.length;
    const output = Buffer.allocUnsafe(
      growth === 0 ? 0 : totalBytes(batch) + Math.max(growth, 0) * batch.length,
    );
    let used = 0;
    return batch.map((document) => {
      const at = this.onlyKeyIn(document);
      if (at === undefined) return this.handedTo(heir, document);
      if (growth === 0) {
        copyBytes(newKey, 0, newKey.length, document, at);
        return document;
      }
      const start = used;
      used += copyBytes(document, 0, at, output, used);
      used += copyBytes(newKey, 0, newKey.length, output, used);
      used += copyBytes(document, at + oldKey.length, document.length, output, used);
      output.writeInt32LE(used - start, start);
      return output.subarray(start, used);
    });
  }

  /** Where the tenant's key stands, if that is the document's one scope field. */
  private onlyKeyIn(document: Buffer): number | undefined {
    let at: number | undefined;
    const fields = new Walker(document);
    while (fields.next()) {
      const step = stepAt(fields, this.steps);
      if (!step) continue;
      if (at !== undefined || step.shape !== 'scalar' || !fields.valueIs(this.key))
        return undefined;
      at = fields.valueStart;
    }
    return at;
  }

  private addSteps({ path, shape }: ScopeField): void {
    let steps = this.steps;
    let step: Step | undefined;
    for (const name of path.split('.')) {
      const key = Buffer.from(name);
      step = steps.find((existing) => existing.key.equals(key));
      if (!step) steps.push((step = { key, next: [] }));
      steps = step.next;
    }
    step!.shape = shape;
  }

  private marks(fields: Walker, steps: readonly Step[]): number {
    let marks = 0;
    while (fields.next()) {
      const step = stepAt(fields, steps);
      if (step) marks |= this.marksOf(fields, step);
    }
    return marks;
  }

  private marksOf(element: Walker, step: Step): number {
    if (element.type !== BsonType.array) return this.marksOfItem(element, step);
    let marks = 0;
    const items = element.enter();
    while (items.next()) marks |= this.marksOfItem(items, step);
    return marks;
  }

  private marksOfMap(entries: Walker): number {
    let marks = 0;
    while (entries.next()) marks |= entries.keyIs(this.mapKey) ? OWN : OTHERS;
    return marks;
  }

  private marksOfItem(item: Walker, step: Step): number {
    const { type, valueStart, end } = item;
    if (!step.shape) return type === BsonType.document ? this.marks(item.enter(), step.next) : 0;
    if (step.shape === 'map') return type === BsonType.document ? this.marksOfMap(item.enter()) : 0;
    if (item.valueIs(this.key)) return OWN;
    const isEmptyString = type === BsonType.string && end - valueStart === 5;
    // Any other value may be somebody's key, and doubt must keep a document from being removed.
    return isEmptyString || type === BsonType.null || type === BsonType.undefined ? 0 : OTHERS;
  }

  private edit(document: Buffer, treatment: Treatment): Buffer {
    return editDocument(document, (field) => this.editField(field, this.steps, treatment));
  }

  private editField(field: Walker, steps: readonly Step[], treatment: Treatment): Edit {
    const step = stepAt(field, steps);
    if (!step) return undefined;

    const isArray = field.type === BsonType.array;
    const holdsKeys = step.shape === 'scalar' || step.shape === 'array';
    if (holdsKeys && typeof treatment.own === 'object' && this.marksOf(field, step) === OTHERS) {
      return isArray ? arrayValue([treatment.own.key]) : treatment.own.key;
    }
    if (!isArray) return this.editItem(field, step, treatment);
    return editContainer(field, (item) => {
      // An item that names one side only is that side's entry, with all that it holds.
      const fate = fateOf(this.marksOfItem(item, step), treatment);
      return fate === 'remove' ? null : this.editItem(item, step, treatment);
    });
  }

  private editItem(item: Walker, step: Step, treatment: Treatment): Edit {
    if (step.shape === 'map') return this.editMap(item, treatment);
    if (!step.shape) {
      if (item.type !== BsonType.document) return undefined;
      return editContainer(item, (field) => this.editField(field, step.next, treatment));
    }
    const fate = fateOf(this.marksOfItem(item, step), treatment);
    return fate === 'keep' ? undefined : fate === 'remove' ? null : fate.key;
  }

  private editMap(map: Walker, { own, others }: Treatment): Edit {
    if (map.type !== BsonType.document) return undefined;
    return editContainer(map, (entry) => {
      const fate = entry.keyIs(this.mapKey) ? own : others;
      if (typeof fate === 'object') return { ...entry.value(), key: fate.code };
      return fate === 'remove' ? null : undefined;
    });
  }
}

function fateOf(marks: number, { own, others }: Treatment): Treatment['own'] {
  if (marks === OWN) return own;
  return marks === OTHERS ? others : 'keep';
}

function stepAt(field: Walker, steps: readonly Step[]): Step | undefined {
  for (let index = 0; index < steps.length; index++) {
    if (field.keyIs(steps[index]!.key)) return steps[index];
  }
  return undefined;
}
