import type { Dump, DumpCollection } from '../../archive/dump.js';
import { getField, textOf } from '../../bson/edit.js';
import type { Accounting, Skipped, Warning } from '../../report.js';
import type { Snapshot } from '../mongo/snapshot.js';
import type { Accepting } from '../ownership/accounting/account.js';
import { noOwnersWarning } from '../ownership/advice.js';
import type { Ownership } from '../ownership/ownership.js';
import type { ClaimedCollection, ReadOptions, TenantData } from '../ownership/tenant-data.js';
import type { MaskingTally } from '../transform/mask/tally.js';
import type { Part } from '../work/parts.js';
import type { Work } from '../work/work.js';

/** A source may use these to read less. The caller must cope with getting more. */
export interface ReadHints extends Pick<
  ReadOptions,
  'keysOnly' | 'fields' | 'unusualIdsOnly' | 'probe'
> {
  /** Beside `keysOnly`: not even the fields that decide ownership are needed. */
  idsOnly?: boolean;
  /** This one is no hint: exactly this part, which `cut` gave. */
  part?: Part;
  /** A masked source tells what it has counted, once the read has ended. */
  onMasked?: (tally: MaskingTally) => void;
}

export interface SourceCollection extends DumpCollection, ClaimedCollection {
  /** Exact where the source is staged. Otherwise it is a guess from above. */
  documents: number;
  /** The bytes of its largest document, where the source is staged. */
  largest?: number;
  /** Documents of other owners, or of none, that a dump held beside the tenant's. */
  left?: number;
  read(hints?: ReadHints): AsyncIterable<Buffer[]>;
  /** Parts that together hold each document once. Without them, it is read whole. */
  cut?(work: Work): Promise<Part[] | undefined>;
  /** Whether it has documents, and none of them has an owner. */
  isOwnerless?(): Promise<boolean>;
}

/** One tenant's data and nothing else, from a live database, a dump or staged files. */
export interface TenantSource extends Dump {
  code: string;
  ownership: Ownership;
  collections: SourceCollection[];
  skipped: Skipped[];
  /** Every read gives the same documents in the same order. */
  isStaged: boolean;
  /** The database that it was read from, as `TenantDatabase.origin` names it. */
  origin?: string;
  snapshot?: Snapshot;
  /** Looks for what the profile missed, and may refuse. Staged files give what was found then. */
  account?(): Promise<Accounting | undefined>;
  /** For a dry run of a masked source: tries every document, and puts the counts into `metadata`. */
  checkMasking?(): Promise<void>;
}

/** A source in a database, with what the follower needs of it. */
export interface LiveSource extends TenantSource {
  snapshot: Snapshot;
  tenantData: TenantData;
  /** It masks ids or links, so what it has given cannot be found by the ids in a change stream. */
  changesIds?: boolean;
  /** Those of a collection's documents that `read` would give, as it would give them. */
  carriedAmong(collection: SourceCollection, documents: Buffer[]): Promise<Buffer[]>;
  /** The same tenant, with today's collections and a new snapshot. */
  reopen(): Promise<LiveSource>;
}

export function isLive(source: TenantSource): source is LiveSource {
  return source.snapshot !== undefined;
}

/** Its collections without the views. */
export function storedIn(source: TenantSource): SourceCollection[] {
  return source.collections.filter(({ type }) => type !== 'view');
}

export interface Selection extends Accepting {
  include?: readonly string[];
  exclude?: readonly string[];
}

/** A source's collections without those in which the tenant has nothing, and what to say of them. */
export async function withoutEmpty(
  source: TenantSource,
  isEmpty: (collection: SourceCollection) => boolean,
): Promise<{ collections: SourceCollection[]; skipped: Skipped[]; warnings: Warning[] }> {
  const byName = new Map(source.collections.map((collection) => [collection.name, collection]));
  const isCarried = (collection: SourceCollection | undefined, depth = 0): boolean => {
    if (!collection || depth > byName.size) return false;
    if (collection.claim.kind === 'namespaced') return true;
    if (collection.type !== 'view') return !isEmpty(collection);
    return isCarried(byName.get(viewOn(collection)), depth + 1);
  };

  const collections = source.collections.filter((collection) => isCarried(collection));
  const skipped = [...source.skipped];
  const warnings = [...source.warnings];
  for (const collection of source.collections.filter((one) => !isCarried(one))) {
    const { name, type, left } = collection;
    if (type === 'view') {
      skipped.push({ name, reason: "a view on a collection with none of the tenant's documents" });
    } else if (await collection.isOwnerless?.()) {
      skipped.push({ name, reason: `no document has an owner${leftNote(left)}` });
      warnings.push(noOwnersWarning(name));
    } else {
      skipped.push({ name, reason: `none of the tenant's documents${leftNote(left)}` });
    }
  }
  return { collections, skipped, warnings };
}

export function viewOn(view: { options: Buffer }): string {
  return textOf(getField(view.options, 'viewOn')) ?? '';
}

export function leftNote(left: number | undefined): string {
  return left ? ` (${left} left)` : '';
}
