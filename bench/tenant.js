// The benchmark's tenant: four collections of documents of about 770 bytes, each with random
// words and five ObjectIds. A neighbour owns a fifth of each collection. The data is seeded.
import { ObjectId } from 'mongodb';
import pLimit from 'p-limit';

export const CODE = 'BENCH';
export const COLLECTIONS = ['order', 'invoice', 'shipment', 'ticket'];
/** How many collections the peers get to work on at once. */
export const AT_ONCE = 4;
export const INDEX = { tenantId: 1, createdAt: 1 };

export const NEIGHBOUR = 'NEIGHBOUR';
const BATCH_SIZE = 5000;
const FIRST_SECOND = Date.UTC(2025, 0, 1) / 1000;

/** Writes `documents` documents of the tenant, which has `owned` rows in every `of`. */
export async function buildTenant(
  db,
  documents,
  { collections = COLLECTIONS, owned = 4, of = 5 } = {},
) {
  const own = documents / collections.length;
  const rows = Math.floor(own / owned) * of + (own % owned);
  await Promise.all(
    collections.map((name) => buildCollection(db, name, { rows, owned, of, collections })),
  );
  await addRecords(db);
}

export async function addRecords(db) {
  await db.collection('customer').insertMany([
    { code: CODE, name: 'Benchmark' },
    { code: NEIGHBOUR, name: 'Neighbour' },
  ]);
}

/** A copy of the whole database on the same server, for a scenario that changes it. */
export async function copyDatabase(from, to) {
  for (const name of [...COLLECTIONS, 'customer']) {
    const $out = { db: to.databaseName, coll: name };
    await from.collection(name).aggregate([{ $out }]).toArray();
  }
  await Promise.all(COLLECTIONS.map((name) => to.collection(name).createIndex(INDEX)));
}

/** A time counts only if the documents and the indexes have arrived. */
export async function checkCopy(db, code, documents, collections = COLLECTIONS) {
  for (const name of collections) {
    const found = await db.collection(name).countDocuments({ tenantId: code });
    const indexes = await db.collection(name).indexes();
    if (found !== documents / collections.length || indexes.length !== 2) {
      throw new Error(`The copy of ${name} has ${found} documents and ${indexes.length} indexes.`);
    }
  }
}

async function buildCollection(db, name, { rows, owned, of, collections }) {
  const kind = COLLECTIONS.indexOf(name);
  const below = seededRandom(kind + 1);
  const letter = () => String.fromCharCode(97 + below(26));
  const vocabulary = times(5000, () => times(3 + below(7), letter).join(''));
  const words = (count) => times(count, () => vocabulary[below(vocabulary.length)]);
  // Rows that are equal modulo `of` have one owner, so references stay within a tenant.
  const sameOwnerAs = (row) => below(Math.floor(rows / of)) * of + (row % of);

  const documentAt = (row) => ({
    _id: idOf(kind, row),
    tenantId: row % of < owned ? CODE : NEIGHBOUR,
    createdAt: new Date((FIRST_SECOND + row) * 1000),
    number: row,
    amount: below(1_000_000) / 100 + 0.001,
    title: words(5).join(' '),
    description: words(60).join(' '),
    tags: words(3),
    links: COLLECTIONS.map((_, other) => ({
      kind: other,
      id: idOf(other % collections.length, sameOwnerAs(row)),
    })),
  });
  for (let start = 0; start < rows; start += BATCH_SIZE) {
    const batch = times(Math.min(BATCH_SIZE, rows - start), (at) => documentAt(start + at));
    await db.collection(name).insertMany(batch);
  }
  await db.collection(name).createIndex(INDEX);
}

export function fewAtOnce(collections, task) {
  const limit = pLimit(AT_ONCE);
  return Promise.all(collections.map((name) => limit(task, name)));
}

export function idOf(kind, row) {
  const bytes = Buffer.alloc(12, 0xa0 + kind);
  bytes.writeUInt32BE(FIRST_SECOND + row, 0);
  bytes.writeUIntBE(row % 2 ** 24, 9, 3);
  return new ObjectId(bytes);
}

/** A linear congruential generator, giving whole numbers below a limit. */
function seededRandom(seed) {
  let state = seed;
  return (limit) => {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0;
    return Math.floor((state / 2 ** 32) * limit);
  };
}

function times(count, make) {
  return Array.from({ length: count }, (_, at) => make(at));
}
