import { getField, setField, stringValue } from '../../bson/edit.js';
import { indexName } from '../mongo/catalog.js';
import type { TenantDatabase } from '../mongo/database.js';
import { definitionFor } from '../ownership/definitions.js';
import { TenantData } from '../ownership/tenant-data.js';
import type { SourceCollection, TenantSource } from '../read/source.js';
import { wholeOf } from '../work/parts.js';
import type { Work } from '../work/work.js';
import { planIndexes, type IndexPlan } from '../write/indexes.js';
import type { CutPair } from '../write/pair.js';
import type { Existing } from './existing.js';
import type { ImportRequest } from './request.js';

/** One collection's way from the source into the target. */
export interface ImportPair extends CutPair {
  documents: number;
  from: SourceCollection;
  exists: boolean;
  /** The source's options and indexes, as they read for the new tenant. */
  options: Buffer;
  indexes: Buffer[];
}

/** All that the stages of an import share. */
export interface ImportContext {
  source: TenantSource;
  target: TenantDatabase;
  /** What the new tenant holds in the target. */
  tenantData: TenantData;
  pairs: ImportPair[];
  request: ImportRequest;
  work: Work;
  /** Once there is a plan. */
  existing?: Existing;
  /** While a clone is compared, where the profile asks for that search. */
  oldIds?: { pathIn(pair: ImportPair, document: Buffer): string | undefined };
}

export async function openImport(
  source: TenantSource,
  database: TenantDatabase,
  request: ImportRequest,
  work: Work,
): Promise<ImportContext> {
  // A restore undoes a delete exactly, so both databases go by the profile of that delete.
  const target = request.mode === 'restore' ? database.under(source.ownership.profile) : database;
  const targetName = ({ name, claim }: SourceCollection): string =>
    claim.kind === 'namespaced' ? source.ownership.renamed(name, request.code) : name;
  const tenantData = await TenantData.open(
    target,
    request.code,
    work,
    source.collections.map(targetName),
  );

  const pairs = source.collections.map((from): ImportPair => {
    const rewrite = (definition: Buffer): Buffer =>
      source.code === request.code
        ? definition
        : definitionFor(request.code, source.ownership, from.claim.scope, definition);
    const listed = { name: targetName(from), type: from.type, options: rewrite(from.options) };
    const existing = tenantData.get(listed.name);
    return {
      name: from.name,
      documents: from.documents,
      from,
      parts: [wholeOf(from.documents, work)],
      to: existing ?? { ...listed, claim: tenantData.ownership.claimOn(listed) },
      exists: existing !== undefined,
      options: listed.options,
      indexes: from.indexes.map((spec) =>
        renamedIndex(spec, rewrite(spec), source.code, request.code),
      ),
    };
  });
  return { source, target, tenantData, pairs, request, work };
}

/** An index that is one tenant's own needs a name of its own, to stand beside the source tenant's. */
function renamedIndex(before: Buffer, after: Buffer, oldCode: string, newCode: string): Buffer {
  if (after === before || !getField(after, 'name')) return after;
  const name = indexName(after);
  const renamed = name.includes(oldCode) ? name.replaceAll(oldCode, newCode) : `${name}_${newCode}`;
  return setField(after, 'name', stringValue(renamed));
}

/** `ownDocuments` is how many documents the collection holds that are this tenant's alone. */
export function planPairIndexes(
  { target: { db }, request }: ImportContext,
  { to, indexes }: ImportPair,
  ownDocuments: number,
): Promise<IndexPlan> {
  const limit = ownDocuments + 1;
  return planIndexes(db, {
    to,
    indexes,
    applySharedIndexes: request.applySharedIndexes,
    isUsedByOthers: async () =>
      (await db.collection(to.name).countDocuments({}, { limit })) === limit,
  });
}
