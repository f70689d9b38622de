// One collection's rules as a tree, in which each key of a document is looked up once.
import type { Walker } from '../../../bson/walker.js';
import { ANY, CODE, escaped, KEYS, type Entry, type Rule, type Step } from './rules.js';

const BUCKETS = 64;
/** A field with more keys that no rule names is shown as a map. */
const MOST_SHOWN_KEYS = 20;

/** An entry of the rules, or without `entry`, a path that must have a node of its own. */
export interface Branch {
  steps: readonly Step[];
  entry?: Entry;
}

export class PathNode {
  rule?: Rule;
  /** The entry that gave the rule. */
  entry?: Entry;
  /** `tenant`: the tenant's key stands here. `id`: a document's id, or a link. */
  role?: 'tenant' | 'id';
  /** For the keys that are not named: their own rule, and their values'. */
  keyEntry?: Entry;
  any?: PathNode;
  readonly named = new Map<string, PathNode>();
  /** How many keys that no rule names have been met here, and taken for fields. */
  adopted = 0;
  /** A key that could be data has been met here, so its fellows may be data too. */
  holdsData = false;

  private isAdopted = false;
  private unnamed?: PathNode;
  private readonly key: Buffer;
  private buckets?: (PathNode | undefined)[];
  private nextInBucket?: PathNode;

  /** `name` is absent at the root, and where the node stands for any key. */
  constructor(
    readonly parent?: PathNode,
    readonly name?: string,
  ) {
    this.key = Buffer.from(name ?? '');
  }

  /** Of two entries that fit a path, the one that names a key earlier wins. `codes` fill {code}. */
  static of(branches: readonly Branch[], codes: readonly string[]): PathNode {
    return new PathNode().grow(branches, 0, codes);
  }

  /** The path as a report may show it. */
  get path(): string {
    const { parent, name } = this;
    if (!parent) return '';
    const isInMap = parent.parent && (parent.holdsData || parent.adopted > MOST_SHOWN_KEYS);
    const step = name === undefined || (this.isAdopted && isInMap) ? '{key}' : escaped(name);
    return parent.parent ? `${parent.path}.${step}` : step;
  }

  /** For the values under keys that are data. */
  get underKeys(): PathNode {
    return this.any ?? (this.unnamed ??= new PathNode(this));
  }

  childAt(field: Walker): PathNode | undefined {
    let child = this.buckets?.[bucketOf(field.bytes, field.start + 1, field.valueStart - 1)];
    while (child && !field.keyIs(child.key)) child = child.nextInBucket;
    return child;
  }

  /** Makes a node with no rule, so that the key is judged only once. */
  adopt(name: string): PathNode {
    const child = this.add(name);
    child.isAdopted = true;
    this.adopted++;
    return child;
  }

  /** The nodes on the way to a dotted path, as far as there are any. An index into a list has none. */
  along(path: string): PathNode[] {
    const [key = '', ...rest] = path.split('.');
    const child = this.named.get(key) ?? this.any ?? (/^\d+$/.test(key) ? this : undefined);
    if (!child) return [];
    return rest.length > 0 ? [child, ...child.along(rest.join('.'))] : [child];
  }

  at(path: string): PathNode | undefined {
    return this.along(path)[path.split('.').length - 1];
  }

  /** This node and all below it. */
  all(): PathNode[] {
    const children = [...this.named.values(), ...(this.any ? [this.any] : [])];
    return [this, ...children.flatMap((child) => child.all())];
  }

  private add(name: string): PathNode {
    const child = new PathNode(this, name);
    const bucket = bucketOf(child.key, 0, child.key.length);
    this.buckets ??= new Array<PathNode | undefined>(BUCKETS).fill(undefined);
    child.nextInBucket = this.buckets[bucket];
    this.buckets[bucket] = child;
    this.named.set(name, child);
    return child;
  }

  private grow(branches: readonly Branch[], depth: number, codes: readonly string[]): this {
    const byStep = new Map<Step | undefined, Branch[]>();
    for (const branch of branches) {
      const step = branch.steps[depth];
      const keys: readonly (Step | undefined)[] = step === CODE ? codes : [step];
      for (const key of keys) {
        if (!byStep.has(key)) byStep.set(key, []);
        byStep.get(key)!.push(branch);
      }
    }
    this.entry = byStep.get(undefined)?.find(({ entry }) => entry)?.entry;
    this.rule = this.entry?.rule;
    this.keyEntry = byStep.get(KEYS)?.[0]?.entry;
    const forAny = byStep.get(ANY) ?? [];
    if (forAny.length > 0) this.any = new PathNode(this).grow(forAny, depth + 1, codes);
    for (const [step, own] of byStep)
      if (typeof step === 'string') this.add(step).grow([...own, ...forAny], depth + 1, codes);
    return this;
  }
}

function bucketOf(bytes: Buffer, start: number, end: number): number {
  if (start === end) return 0;
  return ((end - start) * 7 + bytes[start]! * 3 + bytes[end - 1]!) & (BUCKETS - 1);
}
