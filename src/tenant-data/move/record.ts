// What a move has decided and done, kept in the target's journal.
import { decodeId, encodeId, equalityKey } from '../../bson/identity.js';
import type { RawValue } from '../../bson/walker.js';
import type { SnapshotNote } from '../../archive/dump.js';
import type { Warning } from '../../report.js';
import { localKey } from '../ids/id-map.js';
import type { Journal } from '../journal.js';
import type { Footprint } from '../target/take-back.js';

const FOLDER = 'move';

/** A collection and an `_id` in it. It is stored as JSON, so the id is `{_id}` in base64. */
export type Address = [collection: string, id: string];

export interface Position {
  /** The cluster time from which every change is still to be followed, as `seconds:increment`. */
  startAt?: string;
  /** The last event that has been dealt with. */
  resumeAfter?: string;
  /** Whether everything that was there at `startAt` has been copied. */
  isCopied: boolean;
  /** Documents that could not be written yet, such as one whose unique value is still held. */
  deferred: Address[];
}

export interface Written {
  isNew: boolean;
  /** The source's options when the collection was made, in base64. */
  options: string;
  builtIndexes: string[];
  warnings: Warning[];
  /** It has been made anew, and its documents are still to come. */
  needsSweep?: boolean;
  /** The `startAt` for which it has been copied. */
  copiedFor?: string;
}

/** A document that was in the target before, and has gained the tenant. */
export interface Joined {
  collection: string;
  /** As it was, in base64. */
  original: string;
  /** Hashes of the contents that both sides have had in common, the latest last. */
  agreed: string[];
}

interface Facts {
  begun: { version: 1; hadViews: boolean };
  position: Position;
  /** From then on, indexes and views are kept in step too. */
  isIndexed: boolean;
  sample: Address[];
  frozen: { clusterTime?: string };
  drained: { source: SnapshotNote; target: SnapshotNote; at: number };
}

export class MoveRecord {
  readonly written = new Map<string, Written>();
  readonly joined = new Map<string, Joined>();
  readonly facts: Partial<Facts> = {};

  private constructor(private readonly journal: Journal) {}

  static async load(journal: Journal): Promise<MoveRecord> {
    const record = new MoveRecord(journal);
    for (const [key, value] of await journal.getAll<unknown>(FOLDER)) {
      const name = key.slice(key.indexOf('/') + 1);
      if (key.startsWith('written/')) record.written.set(name, value as Written);
      else if (key.startsWith('joined/')) record.joined.set(name, value as Joined);
      else Object.assign(record.facts, { [key]: value });
    }
    return record;
  }

  /** The first mark stands, so that a retry cannot excuse the writes before it. */
  static async decideFrozen(journal: Journal, frozen: Facts['frozen']): Promise<void> {
    await journal.decide(`${FOLDER}/frozen`, frozen);
  }

  async set<Name extends keyof Facts>(name: Name, value: Facts[Name]): Promise<void> {
    await this.journal.set(`${FOLDER}/${name}`, value);
    this.facts[name] = value;
  }

  async setWritten(name: string, change: Partial<Written>): Promise<void> {
    const written = { ...this.written.get(name), ...change } as Written;
    await this.journal.set(`${FOLDER}/written/${name}`, written);
    this.written.set(name, written);
  }

  joinedAt(collection: string, id: RawValue): Joined | undefined {
    return this.joined.size === 0
      ? undefined
      : this.joined.get(localKey(collection, id).toString('hex'));
  }

  async setJoined(id: RawValue, joined: Joined): Promise<void> {
    const key = localKey(joined.collection, id).toString('hex');
    await this.journal.set(`${FOLDER}/joined/${key}`, joined);
    this.joined.set(key, joined);
  }

  joinedIn(collection: string): Joined[] {
    return [...this.joined.values()].filter((one) => one.collection === collection);
  }

  footprint(): Footprint {
    return {
      hadViews: this.facts.begun?.hadViews ?? true,
      keepsNobody: true,
      collections: [...this.written].map(([name, { isNew, builtIndexes }]) => ({
        name,
        isNew,
        builtIndexes,
        joined: this.joinedIn(name).map(({ original }) => Buffer.from(original, 'base64')),
      })),
    };
  }
}

export function addressOf(collection: string, id: RawValue): Address {
  return [collection, encodeId(id)];
}

/** The ids of some addresses, by collection and each once. */
export function idsByCollection(addresses: Iterable<Address>): Map<string, RawValue[]> {
  const grouped = new Map<string, Map<string, RawValue>>();
  for (const [collection, base64] of addresses) {
    const id = decodeId(base64);
    grouped.set(
      collection,
      (grouped.get(collection) ?? new Map<string, RawValue>()).set(equalityKey(id), id),
    );
  }
  return new Map([...grouped].map(([collection, ids]) => [collection, [...ids.values()]]));
}
