// A small order book that marks its data in every way that the default tenancy profile knows.
import { hash } from 'node:crypto';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { Decimal128, GridFSBucket, MongoClient, ObjectId, type Db } from 'mongodb';
import { activeAddressesOf, SUPPORT_ADDRESS, type SampleTenant } from './tenants.js';

const PRODUCTS = ['Anvil', 'Bracket', 'Coupling', 'Dynamo', 'Flange', 'Gasket'];
const PEOPLE = [
  'Ada Okafor',
  'Bruno Lind',
  'Chiara Voss',
  'Dev Malhotra',
  'Elif Kaya',
  'Finn Ward',
  'Gia Tran',
];
const ORDER_STATUSES = ['open', 'shipped', 'paid', 'paid'];
const ORDERS_PER_ACCOUNT = 20;
const FIRST_ORDER_AT = Date.UTC(2025, 0, 1);
const HOUR_MS = 3_600_000;

/** Replaces whatever the database holds, such as the half of a first start that was cut short. */
export async function writeSampleData(mongoUri: string, tenants: SampleTenant[]): Promise<void> {
  const client = await MongoClient.connect(mongoUri);
  try {
    const db = client.db();
    await db.dropDatabase();
    await createSchema(db);
    const productIds = await writeSharedDocuments(db, tenants);
    for (const tenant of tenants) await writeTenant(db, tenant, productIds);
  } finally {
    await client.close();
  }
}

async function createSchema(db: Db): Promise<void> {
  await Promise.all([
    db.collection('customer').createIndex({ code: 1 }, { unique: true }),
    db.collection('user').createIndexes([{ key: { email: 1 } }, { key: { tenantIDs: 1 } }]),
    db.collection('pageView').createIndex({ tenantId: 1, page: 1 }, { unique: true }),
    db.collection('account').createIndex({ tenantId: 1, name: 1 }),
    db.collection('order').createIndex({ tenantId: 1, number: 1 }, { unique: true }),
  ]);
  await db.createCollection('open_orders', {
    viewOn: 'order',
    pipeline: [{ $match: { status: 'open' } }],
  });
}

async function writeSharedDocuments(db: Db, tenants: SampleTenant[]): Promise<ObjectId[]> {
  const tenantIDs = tenants.map(({ code }) => code);
  const byTenant = (entry: object): object =>
    Object.fromEntries(tenantIDs.map((code) => [code, entry]));
  await db.collection('user').insertOne({
    email: SUPPORT_ADDRESS,
    username: 'support',
    status: 1,
    tenantIDs,
    byTenant: byTenant({ role: 'support' }),
  });
  await db.collection('feature').insertOne({ name: 'invoicing', byTenant: byTenant({ on: true }) });
  // Nobody owns these, so no job touches them.
  await db.collection('currency').insertMany([{ code: 'EUR' }, { code: 'USD' }]);

  const products = PRODUCTS.map((name) => ({ _id: new ObjectId(), name, tenantIDs }));
  await db.collection('product').insertMany(products);
  return products.map(({ _id }) => _id);
}

async function writeTenant(db: Db, tenant: SampleTenant, productIds: ObjectId[]): Promise<void> {
  const { code, name } = tenant;
  const users = activeAddressesOf(tenant).map((email) => userOf(code, email, 1));
  const former = userOf(code, `former@${code.toLowerCase()}.example`, 0);
  const accounts = Array.from({ length: tenant.orders / ORDERS_PER_ACCOUNT }, (_, n) => ({
    _id: new ObjectId(),
    tenantId: code,
    name: `Account ${n + 1}`,
    ownerId: cycle(users, n)._id,
  }));
  const orders = Array.from({ length: tenant.orders }, (_, n) => ({
    _id: new ObjectId(),
    tenantId: code,
    number: n + 1,
    status: cycle(ORDER_STATUSES, n),
    accountId: cycle(accounts, n)._id,
    lines: [{ productId: cycle(productIds, n), quantity: 1 + (n % 7) }],
    total: Decimal128.fromString(`${10 + (n % 490)}.50`),
    placedAt: new Date(FIRST_ORDER_AT + n * HOUR_MS),
    createdBy: cycle(users, n).email,
  }));
  const warranties = orders
    .slice(0, 50)
    .map((order, n) => ({ orderId: order._id, years: 1 + (n % 3) }));
  const userId = cycle(users, 0)._id;

  await Promise.all([
    db.collection('user').insertMany([...users, former]),
    db.collection('account').insertMany(accounts),
    db.collection('order').insertMany(orders),
    db.collection(`custom_${code}_warranty`).insertMany(warranties),
    db.collection('user-session').insertOne({ tenantId: code, userId }),
    db.collection('appAudit').insertOne({ tenantId: code, userId, action: 'signed in' }),
    db.collection('customer').insertOne({ code, name, adminId: userId }),
    // Long enough to take two chunks.
    pipeline(
      Readable.from([Buffer.alloc(300_000, `Terms of ${name}\n`)]),
      new GridFSBucket(db).openUploadStream('terms.txt', { metadata: { tenantId: code } }),
    ),
  ]);
  await db.collection(`custom_${code}_warranty`).createIndex({ orderId: 1 }, { unique: true });
}

function userOf(code: string, email: string, status: number): { _id: ObjectId; email: string } {
  const username = email.slice(0, email.indexOf('@'));
  const scope = { tenantIDs: [code], byTenant: { [code]: { role: username } } };
  const serial = username.charCodeAt(0);
  const person = {
    name: cycle(PEOPLE, serial),
    phone: `+1 202 555 0${100 + (serial % 100)}`,
    born: new Date(Date.UTC(1880 + serial, serial % 12, 1 + (serial % 28))),
    passwordHash: hash('sha256', email).slice(0, 20),
  };
  const user = { _id: new ObjectId(), email, username, ...person, status, ...scope };
  return user;
}

function cycle<Item>(items: Item[], n: number): Item {
  return items[n % items.length] as Item;
}
