import type { Batch, BatchResult, Scope } from '../batch.js';
import { differencesAmong } from '../differences.js';
import { promiseLimit } from '../promise-limit.js';
import { keyAfter, valueAt, type Entry, type KeyValue } from '../stores/key-value.js';
import type { Store } from '../stores/store.js';
import { convertsTo, oldBytesOf, type Conversion } from './conversion.js';
import { censusOfSorted, prefixesFor, scopingOf, type Prefixes } from './prefixes.js';
import { recipe, type Recipe } from './recipe.js';
import { SAMPLE_SIZE, trafficOver } from './traffic.js';

export interface KeyValuePrefix extends Prefixes, Conversion<Buffer, Buffer> {
  store: Store<KeyValue>;
}

const CALLS_AT_ONCE = 100;
const PAGE_SIZE = 1000;

/** A second key prefix in an ordered store. */
export function keyValuePrefix(options: KeyValuePrefix): Recipe<KeyValue> {
  const { store, convert = (value) => value } = options;
  const rangesOf = ({ tenant }: Scope): { old: Range; current: Range } => {
    const { from, to } = prefixesFor(options, tenant);
    return { old: new Range(from), current: new Range(to) };
  };

  async function* differingKeys(scope: KeyValue & Scope): AsyncGenerator<string> {
    const { kv } = scope;
    const { old, current } = rangesOf(scope);
    async function differs(entry: Entry): Promise<boolean> {
      const value = await valueAt(kv, current.key(old.name(entry)));
      if (!value || convertsTo(options, entry.value, value)) return false;
      // The application may have written both since the page was read.
      const now = await valueAt(kv, entry.key);
      if (!now) return false;
      return now.equals(entry.value) || differs({ key: entry.key, value: now });
    }
    for await (const entries of old.pages(scope)) {
      const verdicts = await promiseLimit(entries, CALLS_AT_ONCE, differs);
      yield* entries.filter((_, at) => verdicts[at]).map(({ key }) => key.toString());
    }
  }

  return recipe<KeyValue>({
    store,
    ...scopingOf(options),

    up(batch) {
      const { old, current } = rangesOf(batch);
      return old.eachInBatch(batch, (entry) =>
        batch.kv.putIf({ key: current.key(old.name(entry)), value: convert(entry.value) }, entry),
      );
    },

    down(batch) {
      const { kv } = batch;
      const { old, current } = rangesOf(batch);
      return current.eachInBatch(batch, async (entry) => {
        const key = old.key(current.name(entry));
        const stored = await valueAt(kv, key);
        const value = oldBytesOf(options, stored, entry.value);
        if (!value) return;
        if (!stored?.equals(value)) {
          // A put needs the key to be absent. Meanwhile, readers find the new one.
          if (stored) await kv.deleteRange(key, keyAfter(key));
          if (!(await kv.putIf({ key, value }, entry))) return;
        }
        await kv.deleteRange(entry.key, keyAfter(entry.key));
      });
    },

    census(scope) {
      const { old, current } = rangesOf(scope);
      return censusOfSorted(old.names(scope), current.names(scope));
    },

    differing: (scope) => differencesAmong(differingKeys(scope)),

    async contract(batch) {
      const { old } = rangesOf(batch);
      const last = (await batch.kv.scan(old.start, old.end, batch.size)).at(-1);
      if (!last) return;
      await batch.kv.deleteRange(old.start, keyAfter(last.key));
      return { checkpoint: true };
    },

    async traffic(scope) {
      const { kv } = scope;
      const { old } = rangesOf(scope);
      const scratch = Buffer.from('_rehearsal');
      return trafficOver(
        await kv.scan(old.start, old.end, SAMPLE_SIZE),
        ({ key }) => valueAt(kv, key),
        async (entry) => {
          await kv.putIf({ key: scratch, value: entry.value }, entry);
          await kv.deleteRange(scratch, keyAfter(scratch));
        },
      );
    },
  });
}

/** The keys that begin with a prefix. A name is a key without it. */
class Range {
  readonly start: Buffer;
  readonly end: Buffer;

  constructor(prefix: string) {
    this.start = Buffer.from(prefix);
    // UTF-8 has no byte 0xff, so the last byte can always be raised.
    this.end = Buffer.concat([this.start.subarray(0, -1), Buffer.of(this.start.at(-1)! + 1)]);
  }

  key(name: Buffer): Buffer {
    return Buffer.concat([this.start, name]);
  }

  name({ key }: Entry): Buffer {
    return key.subarray(this.start.length);
  }

  async eachInBatch(
    { kv, checkpoint, size }: KeyValue & Batch,
    act: (entry: Entry) => Promise<unknown>,
  ): Promise<BatchResult> {
    const after = typeof checkpoint === 'string' && this.key(Buffer.from(checkpoint, 'base64'));
    const entries = await kv.scan(after ? keyAfter(after) : this.start, this.end, size);
    await promiseLimit(entries, CALLS_AT_ONCE, act);
    const last = entries[size - 1];
    return { checkpoint: last && this.name(last).toString('base64') };
  }

  async *names(scope: KeyValue & Scope): AsyncGenerator<Buffer> {
    for await (const entries of this.pages(scope)) yield* entries.map((entry) => this.name(entry));
  }

  async *pages({ kv, signal }: KeyValue & Scope): AsyncGenerator<Entry[]> {
    for (let start = this.start; ;) {
      // An embedded store answers at once, and would keep the worker from sending heartbeats.
      await new Promise(setImmediate);
      signal.throwIfAborted();
      const entries = await kv.scan(start, this.end, PAGE_SIZE);
      yield entries;
      const last = entries[PAGE_SIZE - 1];
      if (!last) return;
      start = keyAfter(last.key);
    }
  }
}
