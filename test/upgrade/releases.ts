// Where each release's fixtures are, and the forms in which they are kept.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { gunzipSync } from 'node:zlib';
import { BSON } from 'mongodb';

export const FIXTURES = fileURLToPath(new URL('../fixtures/releases', import.meta.url));
/** Each release's OpenAPI document, and the schemas of its events. */
export const CONTRACTS = join(FIXTURES, '../contracts');
export const VERSION = JSON.parse(readFileSync(join(FIXTURES, '../../../package.json'))).version;

export function releases() {
  return readdirSync(FIXTURES).map((version) => ({ version, folder: join(FIXTURES, version) }));
}

export function readJson(folder: string, name: string) {
  const bytes = readFileSync(join(folder, name));
  return JSON.parse((name.endsWith('.gz') ? gunzipSync(bytes) : bytes).toString());
}

/** A whole MongoDB database, with its documents as base64 so that every byte is kept. */
export async function saveDatabase(db) {
  const saved = [];
  for (const { name, type, options } of await db.listCollections().toArray()) {
    if (name.startsWith('system.')) continue;
    const collection = db.collection(name);
    const isView = type === 'view';
    const documents = isView ? [] : await collection.find({}, { raw: true }).toArray();
    saved.push({
      name,
      options,
      indexes: isView ? [] : (await collection.indexes()).filter(({ name }) => name !== '_id_'),
      documents: documents.map((bytes) => Buffer.from(bytes).toString('base64')).sort(),
    });
  }
  for (const { indexes } of saved) indexes.sort(byName);
  return saved.sort(byName);
}

const byName = (a, b) => a.name.localeCompare(b.name);

export async function loadDatabase(db, saved) {
  const load = async ({ name, options, indexes, documents }) => {
    await db.createCollection(name, options);
    if (indexes.length > 0) await db.command({ createIndexes: name, indexes });
    if (documents.length === 0) return;
    const decode = (text) =>
      BSON.deserialize(Buffer.from(text, 'base64'), { promoteValues: false });
    await db.collection(name).insertMany(documents.map(decode));
  };
  await Promise.all(saved.map(load));
}
