// Tiny tenants, and a judge of their data that shares no code with the product.
import { basename } from 'node:path';
import { BSON, ObjectId } from 'mongodb';
import unzipper from 'unzipper';

export const ADDRESSES = ['ann@tenant.test', 'bob@both.test'];
/** So small that a tiny tenant can have its steps split. */
export const PART_DOCUMENTS = 40;

/** Each collection's documents, as JSON by their `key`, and the names of its further indexes. */
export type State = Record<string, { documents: Record<string, object>; indexes: string[] }>;

const plain = (document) => JSON.parse(JSON.stringify(document));
const recordOf = (code) => ({ key: `record ${code}`, code, name: `Tenant ${code}` });

export async function fillSource(db, tenant: string, neighbour: string) {
  const [ann, bob, order] = [new ObjectId(), new ObjectId(), new ObjectId()];
  const user = (_id, email, tenantIDs) => ({ _id, key: email, email, status: 1, tenantIDs });
  await fill(db, {
    customer: [recordOf(tenant), recordOf(neighbour)],
    user: [user(ann, ADDRESSES[0], [tenant]), user(bob, ADDRESSES[1], [neighbour, tenant])],
    order: [
      { _id: order, key: 'first', tenantId: tenant, buyer: ann },
      { key: 'second', tenantId: tenant, buyer: bob, follows: order },
      { key: "the neighbour's", tenantId: neighbour, buyer: bob },
    ],
    [`custom_${tenant}_parts`]: [{ key: 'part', order }],
  });
  await db.collection(`custom_${tenant}_parts`).createIndex({ order: 1 }, { unique: true });
}

export function fillTarget(db, host: string) {
  return fill(db, { customer: [recordOf(host)], order: [{ key: "the host's", tenantId: host }] });
}

function fill(db, data) {
  const entries = Object.entries(data);
  return Promise.all(entries.map(([name, documents]) => db.collection(name).insertMany(documents)));
}

export async function stateOf(db): Promise<State> {
  const state = {};
  for (const { name } of await db.listCollections({}, { nameOnly: true }).toArray()) {
    if (/^_tenantflow_(leases|journal|agreed|moves|left)$/.test(name)) continue;
    const indexes = (await db.collection(name).indexes()).map((index) => index.name);
    state[name] = {
      documents: byKey(await db.collection(name).find().toArray()),
      indexes: indexes.filter((index) => index !== '_id_').sort(),
    };
  }
  return state;
}

export function addTo(state: State, collection: string, document) {
  Object.assign(state[collection].documents, byKey([document]));
}

/** A clone in its source's database has the source's keys, so a scalar owner is part of the key. */
function byKey(documents) {
  const entries = documents.map((one) => [`${one.tenantId ?? ''}/${one.key}`, plain(one)]);
  const unique = new Set(entries.map(([key]) => key));
  if (unique.size === entries.length) return Object.fromEntries(entries);
  return Object.fromEntries(entries.map(([key, one]) => [`${key} ${one._id}`, one]));
}

const ownersOf = (one) => one.tenantIDs ?? [one.tenantId ?? one.code];

/** All of the tenant's, without the neighbours' entries. */
export function partOf(state: State, code: string): Record<string, object[]> {
  const part = Object.entries(state).map(([name, { documents }]) => {
    const own = Object.values(documents)
      .filter((one) => name.includes(`_${code}_`) || ownersOf(one).includes(code))
      .map((one) => (one.tenantIDs ? { ...one, tenantIDs: [code] } : one));
    return [name, own.sort(inKeyOrder)];
  });
  return Object.fromEntries(part.filter(([, own]) => own.length > 0));
}

const inKeyOrder = (a, b) => a.key.localeCompare(b.key);

/** The same for a tenant and its clone: no code, and each id named after its document. */
export function shapeOf(state: State, code: string) {
  const part = partOf(state, code);
  let text = JSON.stringify({ part, indexes: state[`custom_${code}_parts`]?.indexes });
  for (const [name, documents] of Object.entries(part)) {
    for (const { _id, key } of documents) {
      text = text.replaceAll(_id, name === 'customer' ? 'the record' : key);
    }
  }
  return JSON.parse(text.replaceAll(code, 'CODE').replace(/"record \w+"/, '"record"'));
}

/** What stays when the tenant is erased. */
export function without(state: State, code: string): State {
  const rest = Object.entries(state)
    .filter(([name]) => !name.includes(`_${code}_`))
    .map(([name, { documents, indexes }]) => {
      const kept = Object.values(documents)
        .filter((one) => ownersOf(one).some((owner) => owner !== code))
        .map((one) => ({
          ...one,
          ...(one.tenantIDs && { tenantIDs: one.tenantIDs.filter((owner) => owner !== code) }),
        }));
      return [name, { documents: byKey(kept), indexes }];
    });
  return Object.fromEntries(rest.filter(([, { documents }]) => Object.keys(documents).length > 0));
}

/** The documents in some archives. A later archive's version of a document wins. */
export async function contentOf(zips: Buffer[]): Promise<State> {
  const state = {};
  for (const zip of zips) {
    for (const entry of (await unzipper.Open.buffer(zip)).files) {
      const [, name, format] = /^([^.]+)\.(jsonl|bson)$/.exec(basename(entry.path)) ?? [];
      if (!name) continue;
      state[name] ??= { documents: {}, indexes: [] };
      for (const one of documentsIn(await entry.buffer(), format)) addTo(state, name, one);
    }
  }
  return state;
}

function* documentsIn(bytes: Buffer, format: string) {
  if (format === 'jsonl') {
    for (const line of bytes.toString().split('\n')) if (line) yield BSON.EJSON.parse(line);
    return;
  }
  for (let at = 0; at < bytes.length; at += bytes.readInt32LE(at)) {
    yield BSON.deserialize(bytes.subarray(at, at + bytes.readInt32LE(at)));
  }
}
