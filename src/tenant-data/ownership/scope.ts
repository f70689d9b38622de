// Which tenants does this document name? The server's filter only narrows the search: under a
// collation it matches too much. The answer always comes from the document's own bytes, read here.
import type { Document } from 'mongodb';
import { totalBytes } from '../../bson/batches.js';
import {
  arrayValue,
  copyBytes,
  editContainer,
  editDocument,
  fieldsOf,
  getPath,
  itemsOf,
  type Edit,
} from '../../bson/edit.js';
import { equalityKey, valuesAtAnyDepth } from '../../bson/identity.js';
import { BsonType, Walker, type RawValue } from '../../bson/walker.js';
import { distinctCodes } from '../ids/forms.js';
import type { KeyRule, Profile } from '../profile/profile.js';
import { codeOf } from './codes.js';
import { branchesFor } from './key-filter.js';
import type { TenantKey } from './tenant-key.js';

export type Standing = 'unowned' | 'sole' | 'foreign' | 'shared';

/** One step of the scope fields' paths. Only the last step has a shape. */
interface Step {
  key: Buffer;
  /** The key's, at hand: nearly every field is told from it by that alone. */
  length: number;
  shape?: KeyRule['shape'];
  next: Step[];
}

/** What an edit does with the tenant's own entries, and with other tenants'. */
interface Treatment {
  own: 'keep' | 'remove' | TenantKey;
  others: 'keep' | 'remove';
}

const OWN = 1;
const OTHERS = 2;
const STANDINGS = ['unowned', 'sole', 'foreign', 'shared'] as const;
const MATCHES_NOTHING = { _id: { $in: [] } };

/** The fields by which the documents of one collection name one tenant. */
export class Scope {
  readonly code: string;
  private readonly mapKeys: Buffer[];
  private readonly steps: Step[] = [];

  constructor(
    readonly key: TenantKey,
    private readonly profile: Pick<Profile, 'keyType'>,
    readonly fields: readonly KeyRule[],
    /** In the tenant record collection: the field that holds a record's key. */
    readonly recordField?: string,
  ) {
    this.code = key.code;
    this.mapKeys = key.texts.map((text) => Buffer.from(text));
    for (const field of fields) this.addSteps(field);
  }

  /** Whether a document can name a tenant at all. */
  get hasKeys(): boolean {
    return this.fields.length > 0 || this.recordField !== undefined;
  }

  /** The top-level fields that name tenants. */
  get roots(): string[] {
    const paths = [...this.fields.map(({ path }) => path), this.recordField ?? '_id'];
    return [...new Set(paths.map((path) => path.split('.')[0]!))];
  }

  /** Matches at least every document that names the tenant. */
  filter(): { $or: Document[] } {
    const branches = this.fields.flatMap((field) => branchesFor(this.key, field));
    if (this.recordField) {
      const rule = { path: this.recordField, shape: 'scalar', isNested: false, classes: [] };
      branches.push(branchesFor(this.key, rule as KeyRule)[0]!);
    }
    return { $or: branches.length > 0 ? branches : [MATCHES_NOTHING] };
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

  /**
   * Every owner that the scope fields name, once. A value that is no code stands for an owner too.
   * It decodes them, so it is not for the usual path.
   */
  codesIn(document: Buffer): string[] {
    const codes = this.fields.flatMap(({ path, shape }) =>
      valuesAtAnyDepth(document, path).flatMap((value) => {
        if (shape !== 'map') return namesNobody(value) ? [] : this.codeIn(value);
        const entries = value.type === BsonType.document ? fieldsOf(value.bytes) : [];
        return entries.map(([text]) => (this.key.texts.includes(text) ? this.code : text));
      }),
    );
    return distinctCodes(codes);
  }

  /** The tenant whose record this is, if it is one. */
  recordCode(document: Buffer): string | undefined {
    const key = this.recordField ? getPath(document, this.recordField) : undefined;
    return key && this.key.matches(key) ? this.code : codeOf(key, this.profile);
  }

  /** The document with nothing but its `_id` and the fields that name tenants. */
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

  /** The document with `heir` as its only owner, in every shape and form that named an owner. */
  handedTo(heir: Scope, document: Buffer): Buffer {
    return this.edit(document, { own: heir.key, others: 'remove' });
  }

  /**
   * The same for a batch, which it may overwrite. Nearly every document names its tenant once, at
   * the top. That key is replaced where it stands if the new one is as long, and otherwise the
   * batch is copied once, into one buffer.
   */
  allHandedTo(heir: Scope, batch: readonly Buffer[]): Buffer[] {
    if (this.fields.length === 0) return [...batch];
    const [oldKey, newKey] = [this.key.value.bytes, heir.key.value.bytes];
    const isSameType = this.key.value.type === heir.key.value.type;
    const growth = newKey.length - oldKey.length;
    const output = Buffer.allocUnsafe(
      growth === 0 ? 0 : totalBytes(batch) + Math.max(growth, 0) * batch.length,
    );
    let used = 0;
    return batch.map((document) => {
      const at = isSameType ? this.onlyKeyIn(document) : undefined;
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

  private codeIn(value: RawValue): string {
    if (this.key.matches(value)) return this.code;
    return codeOf(value, this.profile) ?? `\0${equalityKey(value)}`;
  }

  /** Where the tenant's key stands, if that is the document's one scope field. */
  private onlyKeyIn(document: Buffer): number | undefined {
    let at: number | undefined;
    const fields = new Walker(document);
    while (fields.next()) {
      const step = stepAt(fields, this.steps);
      if (!step) continue;
      if (at !== undefined || step.shape !== 'scalar' || !fields.valueIs(this.key.value))
        return undefined;
      at = fields.valueStart;
    }
    return at;
  }

  private addSteps({ path, shape }: KeyRule): void {
    let steps = this.steps;
    let step: Step | undefined;
    for (const name of path.split('.')) {
      const key = Buffer.from(name);
      step = steps.find((existing) => existing.key.equals(key));
      if (!step) steps.push((step = { key, length: key.length, next: [] }));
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
    const { type } = element;
    let marks = 0;
    if (type === BsonType.array) {
      for (const items = element.enter(); items.next();) marks |= this.marksOf(items, step);
    } else if (!step.shape) {
      if (type === BsonType.document) marks = this.marks(element.enter(), step.next);
    } else if (step.shape === 'map') {
      const entries = type === BsonType.document ? element.enter() : undefined;
      while (entries?.next()) marks |= this.isOwnEntry(entries) ? OWN : OTHERS;
    } else if (this.key.isAt(element)) {
      marks = OWN;
    } else if (!namesNobody(element.value())) {
      // Any other value may be somebody's key, and doubt must keep a document from being removed.
      marks = OTHERS;
    }
    return marks;
  }

  private isOwnEntry(entry: Walker): boolean {
    return this.mapKeys.some((key) => entry.keyIs(key));
  }

  private edit(document: Buffer, treatment: Treatment): Buffer {
    return editDocument(document, (field) => this.editField(field, this.steps, treatment));
  }

  private editField(field: Walker, steps: readonly Step[], treatment: Treatment): Edit {
    const step = stepAt(field, steps);
    if (!step) return undefined;
    const { own } = treatment;
    const holdsKeys = step.shape === 'scalar' || step.shape === 'array';
    if (!holdsKeys || typeof own !== 'object' || this.marksOf(field, step) !== OTHERS)
      return this.editValue(field, step, treatment);
    const isList = field.type === BsonType.array;
    const [first] = isList ? itemsOf(field.value().bytes) : [field.value()];
    const heir = own.inFormOf(first!, this.key);
    return isList ? arrayValue([heir]) : heir;
  }

  private editValue(element: Walker, step: Step, treatment: Treatment): Edit {
    if (element.type === BsonType.array) {
      return editContainer(element, (item) => {
        // An item that names one side only is that side's entry, with all that it holds.
        const fate = fateOf(this.marksOf(item, step), treatment);
        return fate === 'remove' ? null : this.editValue(item, step, treatment);
      });
    }
    if (step.shape === 'map') return this.editMap(element, treatment);
    if (!step.shape) {
      if (element.type !== BsonType.document) return undefined;
      return editContainer(element, (field) => this.editField(field, step.next, treatment));
    }
    const fate = fateOf(this.marksOf(element, step), treatment);
    if (typeof fate === 'object') return fate.inFormOf(element.value(), this.key);
    return fate === 'remove' ? null : undefined;
  }

  private editMap(map: Walker, { own, others }: Treatment): Edit {
    if (map.type !== BsonType.document) return undefined;
    return editContainer(map, (entry) => {
      const fate = this.isOwnEntry(entry) ? own : others;
      if (typeof fate !== 'object') return fate === 'remove' ? null : undefined;
      const key = fate.texts[this.key.texts.indexOf(entry.key())] ?? fate.code;
      return { ...entry.value(), key };
    });
  }
}

function namesNobody({ type, bytes }: RawValue): boolean {
  const isEmptyString = type === BsonType.string && bytes.length === 5;
  return isEmptyString || type === BsonType.null || type === BsonType.undefined;
}

function fateOf(marks: number, { own, others }: Treatment): Treatment['own'] {
  if (marks === OWN) return own;
  return marks === OTHERS ? others : 'keep';
}

function stepAt(field: Walker, steps: readonly Step[]): Step | undefined {
  const length = field.valueStart - field.start - 2;
  for (let index = 0; index < steps.length; index++) {
    const step = steps[index]!;
    if (step.length === length && field.keyIs(step.key)) return step;
  }
  return undefined;
}
