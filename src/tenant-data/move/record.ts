// What a move has decided and done, kept in the target's journal.
import type { CollectionType, SnapshotNote } from '../../archive/dump.js';
import { decodeId, encodeId, idOf } from '../../bson/identity.js';
import type { RawValue } from '../../bson/walker.js';
import type { SharedDocuments, Warning } from '../../report.js';
import type { StreamPosition } from '../follow/change-stream.js';
import { localKey } from '../ids/id-map.js';
import type { Journal } from '../mongo/journal.js';
import type { ClaimedCollection } from '../ownership/tenant-data.js';
import type { Cuts } from '../work/parts.js';
import type { Footprint } from '../write/take-back.js';

const FOLDER = 'move';

/** A collection and an `_id` in it. It is stored as JSON, so the id is `{_id}` in base64. */
export type Address = [collection: string, id: string];

export interface Position extends StreamPosition {
  /** Whether everything that was there at `startAt` has been copied. */
  isCopied: boolean;
  /** Documents that could not be written yet, such as one whose unique value is still held. */
  deferred: Address[];
}

export interface Written {
  isNew: boolean;
  /** The source's options as they were last seen, in base64. */
  options: string;
  builtIndexes: string[];
  warnings: Warning[];
  /** It has been made anew, and its documents are still to come. */
  needsSweep?: boolean;
}

/** A document that was in the target before, and has gained the tenant. */
export interface Joined {
  collection: string;
  /** As it was, in base64. */
  original: string;
  /** Hashes of the contents that both databases have had in common, the latest last. */
  agreed: string[];
  /** Present if the two copies have differed. */
  outcome?: Outcome;
}

export type Outcome = Pick<SharedDocuments, 'winner' | 'reason' | 'paths'>;

/**
 * Documents that are recorded one by one, since their owners do not show what the move must know.
 * `found` were in the target before, and have become the tenant's through what the move wrote.
 * `inserted` are the move's, under a parent that the target shares. `listed` are those that a
 * neighbour lists too in the source, where the event of its ceasing to do so will not name them.
 * `deferred` are those that a slice of the first copy has deferred, since it has no position to save.
 */
const NOTES = ['found', 'inserted', 'listed', 'deferred'] as const;
type Note = (typeof NOTES)[number];

/** What a move back has found of the retained copy. It is recorded before anything of that changes. */
export interface TakenOver {
  copyId: string;
  /** The collections whose documents stay, and are brought up to date. */
  reused: string[];
  /** Those whose documents are taken out, and copied anew. */
  emptied: string[];
  /** All of the copy has been kept, and not only what the move has overwritten. */
  isKeptWhole?: boolean;
  /** Of the collections that are the tenant's whole. Options and indexes are in base64. */
  definitions: { name: string; type: CollectionType; options: string; indexes: string[] }[];
}

interface Facts {
  /** A move back that an earlier release began has none: it has erased the copy. */
  takenOver: TakenOver;
  begun: { version: 1; hadViews: boolean; predecessors?: string[] };
  position: Position;
  /** The parts of the first copy, by collection. */
  cuts: Cuts;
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
  private readonly notes: Record<Note, Map<string, Address>> = {
    found: new Map(),
    inserted: new Map(),
    listed: new Map(),
    deferred: new Map(),
  };

  private constructor(private readonly journal: Journal) {}

  static load(journal: Journal): Promise<MoveRecord> {
    return new MoveRecord(journal).takeInJournal();
  }

  /** Adds what other attempts and slices have recorded. It forgets nothing. */
  async takeInJournal(): Promise<this> {
    for (const [key, value] of await this.journal.getAll<unknown>(FOLDER)) {
      const name = key.slice(key.indexOf('/') + 1);
      const note = NOTES.find((one) => key.startsWith(`${one}/`));
      if (note) this.notes[note].set(name, value as Address);
      else if (key.startsWith('written/')) this.written.set(name, value as Written);
      else if (key.startsWith('joined/')) this.joined.set(name, value as Joined);
      else Object.assign(this.facts, { [key]: value });
    }
    return this;
  }

  /** The first mark stands, so that a retry cannot excuse the writes before it. */
  static async decideFrozen(journal: Journal, frozen: Facts['frozen']): Promise<void> {
    await journal.decide(`${FOLDER}/frozen`, frozen);
  }

  async set<Name extends keyof Facts>(name: Name, value: Facts[Name]): Promise<void> {
    await this.journal.set(`${FOLDER}/${name}`, value);
    this.facts[name] = value;
  }

  async decideCuts(cuts: Cuts): Promise<void> {
    this.facts.cuts = await this.decide('cuts', cuts);
  }

  async decideTakenOver(takenOver: TakenOver): Promise<void> {
    this.facts.takenOver = await this.decide('takenOver', takenOver);
  }

  /** Slices may come to one collection at once. Only the first can tell whether it is new. */
  async decideWritten(name: string, written: Written): Promise<void> {
    this.written.set(name, await this.decide(`written/${name}`, written));
  }

  async setWritten(name: string, change: Partial<Written>): Promise<void> {
    const written = { ...this.written.get(name), ...change } as Written;
    await this.journal.set(`${FOLDER}/written/${name}`, written);
    this.written.set(name, written);
  }

  joinedAt(collection: string, id: RawValue): Joined | undefined {
    return this.joined.size === 0 ? undefined : this.joined.get(keyOf(collection, id));
  }

  async setJoined(all: readonly Joined[]): Promise<void> {
    const entries = all.map((one) => [keyOf(one.collection, decodeId(one.original)), one] as const);
    await this.store('joined', entries, this.joined);
  }

  async note(note: Note, collection: string, ids: readonly RawValue[]): Promise<void> {
    const entries = ids
      .map((id) => [keyOf(collection, id), addressOf(collection, id)] as const)
      .filter(([key]) => !this.notes[note].has(key));
    await this.store(note, entries, this.notes[note]);
  }

  isNoted(note: Note, collection: string, id: RawValue): boolean {
    return this.notes[note].size > 0 && this.notes[note].has(keyOf(collection, id));
  }

  notedIn(note: Note, collection: string): RawValue[] {
    return this.allNoted(note).flatMap(([name, id]) => (name === collection ? id : []));
  }

  allNoted(note: Note): [collection: string, id: RawValue][] {
    return [...this.notes[note].values()].map(([name, id]) => [name, decodeId(id)]);
  }

  /** Whether the target had anything before that is now the tenant's. */
  get hasMetAny(): boolean {
    return this.joined.size > 0 || this.notes.found.size > 0;
  }

  hasMetIn(collection: string): boolean {
    return this.joinedIn(collection).length + this.notedIn('found', collection).length > 0;
  }

  /** For a judge of the target: which of the documents were there before. */
  readonly keeps = ({ name, type }: ClaimedCollection, documents: readonly Buffer[]): boolean[] => {
    const wasThere = (id: RawValue): boolean =>
      (!!this.joinedAt(name, id) || this.isNoted('found', name, id)) &&
      !this.isNoted('inserted', name, id);
    return documents.map((one) => this.hasMetAny && type === 'collection' && wasThere(idOf(one)));
  };

  /** Whether the move has never changed the document, so that its undo must not either. */
  readonly spares = ({ name, type }: ClaimedCollection, document: Buffer): boolean =>
    this.hasMetAny &&
    type === 'collection' &&
    this.isNoted('found', name, idOf(document)) &&
    !this.joinedAt(name, idOf(document)) &&
    !this.isNoted('inserted', name, idOf(document));

  joinedIn(collection: string): Joined[] {
    return [...this.joined.values()].filter((one) => one.collection === collection);
  }

  footprint(): Footprint {
    return {
      hadViews: this.facts.begun?.hadViews ?? true,
      keepsNobody: true,
      keeps: this.keeps,
      spares: this.spares,
      collections: [...this.written].map(([name, { isNew, builtIndexes }]) => ({
        name,
        isNew,
        builtIndexes,
        joined: this.joinedIn(name).map(({ original }) => Buffer.from(original, 'base64')),
        inserted: this.notedIn('inserted', name),
      })),
    };
  }

  private async decide<T>(key: string, value: T): Promise<T> {
    const stands = await this.journal.decide(`${FOLDER}/${key}`, value);
    return stands ? value : (await this.journal.get<T>(`${FOLDER}/${key}`))!;
  }

  private async store<T>(
    folder: string,
    entries: readonly (readonly [string, T])[],
    loaded: Map<string, T>,
  ): Promise<void> {
    const named = entries.map(([key, value]) => [`${FOLDER}/${folder}/${key}`, value] as const);
    await this.journal.setAll(new Map(named));
    for (const [key, value] of entries) loaded.set(key, value);
  }
}

function keyOf(collection: string, id: RawValue): string {
  return localKey(collection, id).toString('hex');
}

export function addressOf(collection: string, id: RawValue): Address {
  return [collection, encodeId(id)];
}

export function idsByCollection(addresses: Iterable<Address>): Map<string, RawValue[]> {
  const grouped = new Map<string, RawValue[]>();
  for (const [collection, id] of addresses) {
    if (!grouped.has(collection)) grouped.set(collection, []);
    grouped.get(collection)!.push(decodeId(id));
  }
  return grouped;
}
