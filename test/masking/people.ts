// A tenant whose personal values are unmistakable, and the rules that cover it.
import { Binary, ObjectId } from 'mongodb';
import { parseRules } from '../../src/tenant-data/index.js';
import { newDatabase, rawDocuments } from '../engine/engine.js';

export const KEY = Buffer.alloc(32, 7);
export const TESTER = 'tester@staging.test';
export const [ANN, BOB, CAT] = ['Ann', 'bob', 'cat'].map((name) => `${name}@zqxolo.test`);

/** Every name, address and credential of the source matches this. No token has an o or an l. */
export const PERSONAL = /zqxolo|7700 900123|1971-03-04/i;

export const RULES = {
  customer: { name: 'name' },
  user: {
    email: 'email',
    name: 'name',
    phone: 'digits',
    born: 'date',
    password: 'drop',
    status: 'keep',
    'byTenant.*.role': 'keep',
  },
  order: {
    number: 'keep',
    state: 'keep',
    'cc.to': 'email',
    'seenBy.{key}': 'email',
    'seenBy.*': 'keep',
    note: 'text',
  },
  'custom_{code}_keys': { secret: 'token' },
  'fs.files': { filename: 'token', length: 'keep', chunkSize: 'keep' },
};

export const masking = (rules: object = RULES, more = {}) => ({
  rules: parseRules(rules),
  key: KEY,
  ...more,
});

/** The rules with some of one collection's changed. `undefined` takes one out. */
export const rulesWith = (collection: string, changes: object) =>
  JSON.parse(JSON.stringify({ ...RULES, [collection]: { ...RULES[collection], ...changes } }));

export async function newClinic({ orders = 3, ...options } = {}) {
  const file = new ObjectId();
  const person = (email, tenantIDs) => ({
    email,
    name: `${email.slice(0, 3)} Zqxolo`,
    password: `hash-zqxolo-${email.length}`,
    status: 1,
    tenantIDs,
    byTenant: Object.fromEntries(tenantIDs.map((code) => [code, { role: `of ${code}` }])),
  });
  const clinic = await newDatabase(
    {
      customer: [
        { code: 'ACM', name: 'Dr Zqxolo' },
        { code: 'GLB', name: 'Globex' },
      ],
      user: [
        { ...person(ANN, ['ACM']), phone: '+44 7700 900123', born: new Date('1971-03-04') },
        person(BOB, ['GLB', 'ACM']),
        person(CAT, ['ACM']),
        person('gus@zqxolo.test', ['GLB']),
      ],
      order: [
        ...Array.from({ length: orders }, (_, number) => ({
          tenantId: 'ACM',
          number,
          state: 'open',
          cc: [{ to: [ANN.toUpperCase(), [BOB]] }, { to: 'outsider@zqxolo.test' }],
          seenBy: { [CAT]: true, [ANN]: 2 },
          note: `Call Zqxolo about ${number}`,
        })),
        { tenantId: 'GLB', number: 0, unruled: 'of a neighbour' },
      ],
      custom_ACM_keys: [{ secret: 'sk-zqxolo' }],
      'fs.files': [
        { _id: file, filename: 'zqxolo.txt', length: 6, chunkSize: 255, tenantId: 'ACM' },
      ],
      'fs.chunks': [{ files_id: file, n: 0, data: new Binary(Buffer.from('zqxolo')) }],
    },
    options,
  );
  await clinic.db.collection('user').createIndex({ email: 1 }, { unique: true });
  return clinic;
}

export const stagingData = () => ({
  customer: [{ code: 'HOST', name: 'Host' }],
  user: [{ email: TESTER, password: 'own', status: 1, tenantIDs: ['HOST'] }],
});

/** All of a database as text: documents, options and indexes, our own bookkeeping too. */
export async function textOfDatabase(db) {
  const texts = [];
  for (const listed of await db.listCollections().toArray()) {
    texts.push(JSON.stringify(listed));
    if (listed.type === 'view') continue;
    const indexes = await db
      .collection(listed.name)
      .indexes()
      .catch(() => []);
    texts.push(JSON.stringify(indexes), ...(await rawDocuments(db, listed.name)));
  }
  return texts.join('\n');
}
