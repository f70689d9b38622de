// Masks documents on their bytes, in one walk that also checks what is let through. A value that
// it cannot vouch for is a problem, and a batch with a problem is never handed out.
import { totalBytes } from '../../../bson/batches.js';
import { BsonType, Walker, type RawValue } from '../../../bson/walker.js';
import { classOf, rewrapped, unwrapped } from '../../ids/forms.js';
import { isObjectIdForm, recognise } from '../../ids/id-forms.js';
import type { TenantKey } from '../../ownership/tenant-key.js';
import { couldBeData } from './data-keys.js';
import { EditedBatch } from './edited-batch.js';
import type { OutputCheck } from './output-check.js';
import type { People } from './people.js';
import { ADDRESS, cannotTake, NO_KEY_RULE, NO_RULE, Problems } from './problems.js';
import { RULES, type Rule } from './rules.js';
import type { PathNode } from './tree.js';
import type { Changing, ValueMasker } from './values.js';

/** So many keys that no rule names are not the fields of one object. */
const MOST_ADOPTED = 200;
/** Over fewer, a loop is quicker than a call of `indexOf`. */
const LEAST_BYTES_TO_SEARCH = 48;
const NOTHING = Buffer.alloc(0);
const [AT_SIGN, PERCENT_SIGN] = [0x40, 0x25];

const HOLDS_TEXT = new Uint8Array(256);
for (const name of ['string', 'symbol', 'code', 'codeWithScope', 'regex', 'dbPointer', 'binary'])
  HOLDS_TEXT[BsonType[name as keyof typeof BsonType]] = 1;

/** What all of one tenant's collections are masked with. */
export interface Tools {
  key: TenantKey;
  values: ValueMasker;
  people: People;
  check: OutputCheck;
  /** Those that the profile's links know in `Class$id` text. */
  classes: ReadonlySet<string>;
}

/** For one read of one collection. */
export class Masker {
  readonly problems: Problems;
  private readonly counted = RULES.map(() => 0);
  private kept = 0;
  private output = new EditedBatch(0);
  /** Where the document next has each sign, as far as it has been searched. */
  private atSign = -1;
  private percentSign = -1;

  constructor(
    collection: string,
    private readonly tree: PathNode,
    private readonly tools: Tools,
  ) {
    this.problems = new Problems(collection);
  }

  /** How many values and keys each rule has met. */
  get counts(): Partial<Record<Rule, number>> {
    const counts = RULES.map((rule, at) => [rule, this.counted[at]! + (at ? 0 : this.kept)]);
    return Object.fromEntries(counts.filter(([, count]) => count)) as Record<Rule, number>;
  }

  /** It overwrites the batch's buffers. From the first problem on, it only counts, and gives nothing. */
  mask(batch: readonly Buffer[]): Buffer[] {
    this.output = new EditedBatch(totalBytes(batch));
    const masked = batch.map((document) => {
      this.atSign = this.percentSign = -1;
      this.output.begin(document);
      this.maskFields(new Walker(document), this.tree);
      return this.output.end();
    });
    return this.problems.isEmpty ? masked : [];
  }

  private maskFields(field: Walker, node: PathNode): void {
    let newKeys: Set<string> | undefined;
    while (field.next()) {
      const child =
        node.childAt(field) ?? this.childForUnnamed(field, node, (newKeys ??= new Set()));
      if (!child) continue;
      if (child.rule === 'drop') this.drop(field);
      else this.maskValue(field, child);
    }
  }

  /** Deals with a key that the rules do not name. It gives nothing if the field is gone. */
  private childForUnnamed(
    field: Walker,
    node: PathNode,
    newKeys: Set<string>,
  ): PathNode | undefined {
    const { key, values, people, check } = this.tools;
    const name = field.key();
    const rule = node.keyEntry?.rule;
    const child = node.underKeys;
    if (rule === 'drop' || child.rule === 'drop') return this.drop(field);
    if (key.texts.includes(name)) return child;

    if (!rule) {
      // `*` makes a map of a field, but not of the document itself.
      const isMap = node.any ? !!node.parent : node.adopted >= MOST_ADOPTED;
      if (!isMap && !couldBeData(name, node.parent && (node.name ?? ''), people))
        return node.any ?? node.named.get(name) ?? node.adopt(name);
      node.holdsData = true;
      this.problems.add(child, NO_KEY_RULE);
      return child;
    }

    const masked = rule === 'keep' ? name : values.maskText(rule as 'token', name);
    if (masked === undefined) this.problems.add(child, cannotTake(rule, BsonType.string));
    else if (check.findsAddressIn(masked)) this.problems.add(child, ADDRESS);
    // Two spellings of one address, or two users who are mapped to one.
    else if (rule === 'email' && newKeys.has(masked)) return this.drop(field);
    else if (masked !== name) this.output.rename(field, masked);
    if (rule === 'email' && masked) newKeys.add(masked);
    this.count(rule);
    return child;
  }

  private maskValue(element: Walker, node: PathNode): void {
    const { type } = element;
    const { rule } = node;
    if (type === BsonType.array || (type === BsonType.document && rule !== 'blank')) {
      const place = this.output.placeOf(element.valueStart);
      const inner = element.enter();
      if (type === BsonType.document) this.maskFields(inner, node);
      else while (inner.next()) this.maskValue(inner, node);
      this.output.close(place, element.valueStart, element.end);
    } else if (rule === 'keep') {
      this.kept++;
      if (HOLDS_TEXT[type]) this.checkKept(element, node);
    } else if (type === BsonType.null || (rule !== 'blank' && this.needsNoRule(element, node))) {
      return;
    } else if (rule) {
      this.change(element, node, rule as Changing);
    } else {
      this.problems.add(node, NO_RULE);
    }
  }

  private needsNoRule(element: Walker, { role, rule }: PathNode): boolean {
    const { type } = element;
    if (type === BsonType.objectId || type === BsonType.boolean) return true;
    // A number may equal the tenant's key by chance.
    const mayBeKey = type === BsonType.string || type === BsonType.binary;
    const looksForKey = role === 'tenant' || (mayBeKey && (!rule || rule === 'token'));
    if (looksForKey && this.tools.key.isAt(element)) return true;
    if (!role || !mayBeKey) return false;
    const value = element.value();
    if (role === 'tenant' && type === BsonType.string && element.text() === '') return true;
    // An ObjectId's text must stay with the ObjectId. A UUID is masked in all forms, if a rule asks.
    const isWrapped = this.tools.classes.has(classOf(value) ?? '');
    const id = recognise(isWrapped ? unwrapped(value)!.id : value);
    return !!id && (!rule || isObjectIdForm(id.form));
  }

  private change(element: Walker, node: PathNode, rule: Changing): void {
    const { values, check } = this.tools;
    if (rule === 'text' && element.type === BsonType.string) {
      values.fillInPlace(element.bytes, element.valueStart + 4, element.end - 1);
      return this.count(rule);
    }
    const value = element.value();
    const masked = node.role ? this.maskLink(rule, value) : values.mask(rule, value);
    if (!masked) return this.problems.add(node, cannotTake(rule, value.type));
    // This rule leaves the letters of a text as they are.
    const mayHoldAddress = rule === 'digits' && HOLDS_TEXT[value.type];
    if (mayHoldAddress && check.findsAddressIn(element.text())) this.problems.add(node, ADDRESS);
    if (masked.type !== value.type) this.output.retype(element, masked.type);
    this.output.replace(element.valueStart, element.end, masked.bytes);
    this.count(rule);
  }

  /** In `Class$id` text, the id must become what it becomes at the link's other end. */
  private maskLink(rule: Changing, value: RawValue): RawValue | undefined {
    const { values, classes } = this.tools;
    if (!classes.has(classOf(value) ?? '')) return values.mask(rule, value);
    const id = values.mask(rule, unwrapped(value)!.id);
    return id && rewrapped(value, id);
  }

  private drop(field: Walker): undefined {
    this.output.replace(field.start, field.end, NOTHING);
    this.count('drop');
  }

  /** Only a value with one of the two signs is decoded. One search serves several values. */
  private checkKept({ bytes, type, valueStart, end }: Walker, node: PathNode): void {
    if (end - valueStart < LEAST_BYTES_TO_SEARCH && !hasSign(bytes, valueStart, end)) return;
    if (this.atSign < valueStart) this.atSign = nextSign(bytes, AT_SIGN, valueStart);
    if (this.percentSign < valueStart) this.percentSign = nextSign(bytes, PERCENT_SIGN, valueStart);
    if (this.atSign >= end && this.percentSign >= end) return;
    const isBinary = type === BsonType.binary;
    const start = type === BsonType.regex ? valueStart : valueStart + (isBinary ? 5 : 4);
    let text = bytes.toString('utf8', start, end);
    if (type === BsonType.regex) text = text.replaceAll('\\', '');
    if (this.tools.check.findsAddressIn(text, isBinary)) this.problems.add(node, ADDRESS);
  }

  private count(rule: Rule): void {
    this.counted[RULES.indexOf(rule)]!++;
  }
}

function hasSign(bytes: Buffer, start: number, end: number): boolean {
  for (let at = start; at < end; at++)
    if (bytes[at] === AT_SIGN || bytes[at] === PERCENT_SIGN) return true;
  return false;
}

function nextSign(bytes: Buffer, sign: number, from: number): number {
  const at = bytes.indexOf(sign, from);
  return at < 0 ? bytes.length : at;
}
