// The tenants that the benchmark can build. Each is `{collections, documents, build(db)}`, given
// the size that was asked for.
import { randomBytes } from 'node:crypto';
import {
  addRecords,
  buildTenant,
  CODE,
  COLLECTIONS,
  INDEX,
  NEIGHBOUR,
  fewAtOnce,
} from './tenant.js';

const TINY_COLLECTIONS = 2000;
const TINY_DOCUMENTS = 8;
const LARGE_DOCUMENTS = 24;
const LARGE_BYTES = 16 * 1024 * 1024 - 1024;

export function standard(documents) {
  return rows({ documents });
}

export function tenfold(documents) {
  return rows({ documents: documents * 10 });
}

export function quarter(documents) {
  return rows({ documents: Math.ceil(documents / 64) * 16 });
}

export function oneCollection(documents) {
  return rows({ documents, collections: COLLECTIONS.slice(0, 1) });
}

export function hundred() {
  return rows({ documents: 100 });
}

/** The neighbour has 250 rows for each of the tenant's. */
export function amongLarge(documents) {
  return rows({ documents: Math.ceil(documents / 400) * 4, owned: 1, of: 251 });
}

export function tinyCollections() {
  const collections = Array.from({ length: TINY_COLLECTIONS }, (_, n) => `tiny${n}`);
  const documentAt = (_, n) => ({ tenantId: n < TINY_DOCUMENTS ? CODE : NEIGHBOUR, createdAt: n });
  return {
    collections,
    documents: TINY_COLLECTIONS * TINY_DOCUMENTS,
    async build(db) {
      await fewAtOnce(collections, async (name) => {
        await db.collection(name).createIndex(INDEX);
        await db.collection(name).insertMany(Array.from({ length: 10 }, documentAt));
      });
      await addRecords(db);
    },
  };
}

export function largeDocuments() {
  return {
    collections: COLLECTIONS,
    documents: LARGE_DOCUMENTS,
    async build(db) {
      for (const collection of COLLECTIONS.map((name) => db.collection(name))) {
        await collection.createIndex(INDEX);
        const owners = [NEIGHBOUR, ...Array(LARGE_DOCUMENTS / COLLECTIONS.length).fill(CODE)];
        for (const tenantId of owners) {
          await collection.insertOne({ tenantId, content: randomBytes(LARGE_BYTES) });
        }
      }
      await addRecords(db);
    },
  };
}

function rows({ documents, collections = COLLECTIONS, ...share }) {
  const build = (db) => buildTenant(db, documents, { collections, ...share });
  return { collections, documents, build };
}
