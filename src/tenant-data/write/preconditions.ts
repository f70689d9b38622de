// What must hold of a database before a tenant is written into it. None of these checks writes.
import type { Db } from 'mongodb';
import { firstOf, someIn } from '../../bson/batches.js';
import { documentValue, getPath, textOf } from '../../bson/edit.js';
import { equalityKey, withSortedFields } from '../../bson/identity.js';
import type { Warning } from '../../report.js';
import { Refusal } from '../../runtime/errors.js';
import { isCapped, type ListedCollection } from '../mongo/catalog.js';
import { knownOptions } from '../mongo/collection-options.js';
import { ANY_ONE, find } from '../mongo/cursor.js';
import type { TenantDatabase } from '../mongo/database.js';
import { withRetries } from '../mongo/retries.js';
import { refuseEncrypted } from '../ownership/encryption.js';
import type { ClaimedCollection, TenantData } from '../ownership/tenant-data.js';
import { eachCollection } from '../work/each-collection.js';
import type { Work } from '../work/work.js';

const COLLECTION_TYPES = ['collection', 'view', 'timeseries'];

/** The code has no record and owns nothing in `collections`. This is what makes undo safe. */
export async function checkCodeIsFree(
  tenantData: TenantData,
  collections: readonly ClaimedCollection[],
  work: Work,
  isExcused?: (collection: ClaimedCollection, document: Buffer) => boolean,
): Promise<void> {
  const { code } = tenantData.ownership;
  const inUse = (where: string): Refusal =>
    new Refusal(
      'tenant_code_in_use',
      `The code ${code} is in use in the target: ${where}. Choose another code or target, or delete that tenant first. If a tenant-import of it was killed, run that again unchanged.`,
    );
  if (tenantData.records.some((record) => record.code === code))
    throw inUse('it has a tenant record');

  const held: string[] = [];
  await eachCollection(collections, work, async (claimed) => {
    if (held.length > 0 || !(await tenantData.holdsAnythingIn(claimed))) return;
    if (!isExcused || claimed.claim.kind === 'namespaced') return void held.push(claimed.name);
    const found = tenantData.read(claimed, { keysOnly: true });
    if (await someIn(found, (one) => !isExcused(claimed, one))) held.push(claimed.name);
  });
  if (held.length > 0) throw inUse(`it owns data in "${held[0]}"`);
}

export function checkNameIsFree({ records, ownership }: TenantData, name: string): void {
  const namesake = records.find((record) => record.name === name && record.code !== ownership.code);
  if (!namesake) return;
  throw new Refusal(
    'tenant_name_in_use',
    `Tenant ${namesake.code} in the target has the same name. Choose another name, or rename that tenant.`,
  );
}

export async function checkSchemaVersion(
  ofSource: number | undefined,
  target: TenantDatabase,
  request: { allowSchemaMismatch?: boolean },
  work: Work,
): Promise<Warning[]> {
  const ofTarget = await withRetries(work, () => target.schemaVersion());
  if (ofSource === undefined || ofTarget === undefined) {
    const lacking = [ofSource === undefined && 'source', ofTarget === undefined && 'target'];
    const message = `Schema versions were not compared: none is recorded for the ${lacking.filter(Boolean).join(' or the ')}.`;
    return [{ code: 'schema_version_unknown', message }];
  }
  if (ofSource === ofTarget) return [];
  const message = `The source is at schema version ${ofSource} and the target at ${ofTarget}.`;
  if (request.allowSchemaMismatch) return [{ code: 'schema_mismatch', message }];
  throw new Refusal(
    'schema_mismatch',
    `${message} Migrate the older one, or use allowSchemaMismatch (--allow-schema-mismatch).`,
  );
}

/** Whether `from`'s documents can be put into `to`, which exists or is about to be made. */
export async function checkCanReceive(
  db: Db,
  { from, to, options }: { from: ClaimedCollection; to: ClaimedCollection; options: Buffer },
): Promise<Warning[]> {
  if (!COLLECTION_TYPES.includes(from.type)) {
    throw new Refusal(
      'collection_conflict',
      `"${from.name}" is of the unknown type "${from.type}". Leave it out.`,
    );
  }
  refuseEncrypted(from);
  refuseEncrypted(to);
  if (to.claim.kind !== from.claim.kind) {
    throw new Refusal(
      'collection_conflict',
      `In the target, the name "${to.name}" would change whose collection it is. ` +
        'Choose another tenant code, or leave the collection out.',
    );
  }
  if (to.type !== from.type) {
    throw new Refusal(
      'collection_conflict',
      `"${to.name}" is a ${to.type} in the target and a ${from.type} in the source. ` +
        'Change it in the target, or leave it out.',
    );
  }
  checkSameSeries(from, to);
  const warnings = knownOptions(options).dropped.map((option) => ({
    code: 'option_dropped',
    message: `The option "${option}" of "${to.name}" is outdated or unknown, and is not carried.`,
  }));
  if (to.claim.kind === 'namespaced') return warnings;
  if (isCapped(to) && (await holdsOthers(db, to))) {
    throw new Refusal(
      'capped_collection',
      "It is capped, so writing to it could push out other tenants' rows. Leave it out with excludeCollections (--exclude).",
    );
  }
  if (hasOptions(to, options)) return warnings;
  const message = `"${to.name}" has other options in the target than in the source. The target's are kept.`;
  return [...warnings, { code: 'options_differ', message }];
}

/** A row needs a date in the target's time field, and an undo finds it only by the meta field. */
function checkSameSeries(from: ListedCollection, to: ListedCollection): void {
  const codes = { timeField: 'collection_conflict', metaField: 'time_series_owner' };
  for (const [option, code] of Object.entries(codes)) {
    const [ours, theirs] = [from, to].map(({ options }) =>
      textOf(getPath(options, `timeseries.${option}`)),
    );
    if (ours === theirs) continue;
    const message = `"${to.name}" has another ${option} in the target than in the source. Make it anew there, or leave it out.`;
    throw new Refusal(code, message);
  }
}

export function hasOptions(collection: ListedCollection, options: Buffer): boolean {
  const meaningOf = (all: Buffer): string =>
    equalityKey(withSortedFields(documentValue(knownOptions(all).options)));
  return meaningOf(collection.options) === meaningOf(options);
}

/** Whether any document there does not name the tenant. */
export async function holdsOthers(db: Db, { name, claim }: ClaimedCollection): Promise<boolean> {
  const filter = { $nor: [claim.scope.filter()] };
  const query = { filter, ...ANY_ONE, collation: { locale: 'simple' } };
  return (await firstOf(find(db, name, query))) !== undefined;
}
