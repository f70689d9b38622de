// Finds the documents of a database that no rule gives to anyone. Of a neighbour's documents it
// reads only the fields that decide ownership, and with an index on the key not even those.
import { Binary, ObjectId, type Document } from 'mongodb';
import { firstOf } from '../../../bson/batches.js';
import { fieldsOf } from '../../../bson/edit.js';
import { idOf, numberOf, valuesAt } from '../../../bson/identity.js';
import { BsonType } from '../../../bson/walker.js';
import { classOf, unwrapped } from '../../ids/forms.js';
import { findAmong } from '../../mongo/cursor.js';
import { toDriverValue } from '../../mongo/driver-values.js';
import type { KeyRule } from '../../profile/profile.js';
import { projectionOf } from '../database-judge.js';
import type { Scope } from '../scope.js';
import type { ClaimedCollection, TenantData } from '../tenant-data.js';
import { isOwn } from '../verdict.js';

/** For each type of key, the range of an index in which all tenants' keys stand. */
const TEXTS = { $gt: '' };
const SUBDOCUMENTS = { $gt: {} };
const NUMBERS = { $gte: -Infinity };
const KEY_RANGES = new Map<number, Document>([
  [BsonType.string, TEXTS],
  [BsonType.objectId, { $gte: new ObjectId('0'.repeat(24)) }],
  [BsonType.binary, { $gte: new Binary(Buffer.alloc(0)) }],
  [BsonType.document, SUBDOCUMENTS],
  [BsonType.int32, NUMBERS],
]);

/** Whole documents: those that have no owner, and the tenant's that its search does not find. */
export async function* readUnowned(
  tenantData: TenantData,
  collection: ClaimedCollection,
): AsyncGenerator<Buffer[]> {
  const { name, type, claim } = collection;
  const find = tenantData.finder();
  if (claim.kind === 'global' || (!claim.scope.hasKeys && claim.parents.length === 0)) {
    yield* find(name, {});
    return;
  }
  const projection = projectionOf(claim.ownershipFields);
  const first = await firstOf(find(name, { limit: 1, projection }));
  if (!first) return;
  const { fields, recordField } = claim.scope;
  const keyless = [
    ...(recordField ? [{ [recordField]: null }] : []),
    ...fields.flatMap((rule) => withoutKeyAt(rule, first)),
  ];
  const filter = keyless.length > 0 ? { $and: keyless } : {};
  // A time series cannot be asked for a row by its id, so its rows are read whole at once.
  for await (const batch of find(name, { filter, ...(type === 'collection' && { projection }) })) {
    const unowned = await unownedAmong(tenantData, collection, batch);
    if (type === 'collection') yield* findAmong(tenantData.db, name, '_id', unowned.map(idOf));
    else yield unowned;
  }
}

async function unownedAmong(
  tenantData: TenantData,
  collection: ClaimedCollection,
  batch: readonly Buffer[],
): Promise<Buffer[]> {
  const { name, type, claim } = collection;
  const unowned = (await tenantData.judge(collection, batch))
    .filter(
      (one) => one.standing === 'unowned' || (!isOwn(one) && embedsKey(claim.scope, one.document)),
    )
    .map(({ document }) => document);
  const named = batch.filter((one) => claim.scope.includes(one));
  if (named.length === 0 || type !== 'collection') return unowned;

  const ids = named.map((document) => toDriverValue(idOf(document)));
  const filter = { _id: { $in: ids }, $nor: [claim.scope.filter()] };
  for await (const missed of tenantData.finder()(name, { filter, projection: { _id: 1 } }))
    unowned.push(...missed);
  return unowned;
}

/** A copy of the tenant's record where its key should be passes for some other tenant's key. */
function embedsKey({ fields, key }: Scope, document: Buffer): boolean {
  return fields
    .flatMap(({ path, shape }) => (shape === 'map' ? [] : valuesAt(document, path)))
    .filter(({ type }) => type === BsonType.document)
    .some(({ bytes }) => fieldsOf(bytes).some(([, value]) => key.matches(value)));
}

/** The collection's first document shows in which form its keys are likely to be. */
function withoutKeyAt({ path, shape, classes }: KeyRule, first: Buffer): Document[] {
  if (shape === 'map') return [{ [path]: { $not: SUBDOCUMENTS } }];
  const [value] = valuesAt(first, path);
  const usual = value && (numberOf(value) === undefined ? KEY_RANGES.get(value.type) : NUMBERS);
  // An index of lists can serve only one of the ranges, and the server takes the first.
  const ranges = new Set([...(usual ? [usual] : []), ...KEY_RANGES.values()]);
  if (usual !== SUBDOCUMENTS || !unwrapped(value!)) ranges.delete(SUBDOCUMENTS);
  // A search finds `Class$key` text only of the classes that it knows.
  const label = value && classOf(value);
  if (label && !classes.includes(label)) ranges.delete(TEXTS);
  return [...ranges].map((range) => ({ [path]: { $not: range } }));
}
