// An application with three stores, whose releases change the shape of its data. It records what
// each tenant has written, and says what that must look like under any version.
import { newDatabase } from '../engine/engine.js';
import { folderOf } from '../evolution/command.js';
import { addInstance } from '../moves/moves.js';
import { newRowStore } from '../services/stores.js';

const VERSIONS = ['3.8', '3.9', '3.10', '4.0', '4.1', '4.2'];

const definition = (id, introduced, deprecated, functions) => `
  import { defineBackgroundMigration, fraction, postgres } from 'tenantflow/migrate';
  export default defineBackgroundMigration({
    id: '${id}', team: 'shop', component: 'api', description: '${id}', nonDestructive: false,
    introduced: '${introduced}', deprecated: '${deprecated}', pace: { intervalMs: 0 }, ${functions}
  });`;

/** Each replaces a number by a multiple of it, so one that ran twice or not at all shows. */
const inMongo = (collection, from, to, factor) => `
  up: (batch) => batch.owned('${collection}').updateNext(batch, { ${from}: { $exists: true } }, (one) => ({
    update: { $set: { ${to}: one.${from} * ${factor} }, $unset: { ${from}: '' } },
  })),
  down: (batch) => batch.owned('${collection}').updateNext(batch, { ${to}: { $exists: true } }, (one) => ({
    update: { $set: { ${from}: one.${to} / ${factor} }, $unset: { ${to}: '' } },
  })),
  progress: async ({ owned, reverse }) => fraction({
    remaining: await owned('${collection}').count({ ${from}: { $exists: true } }),
    migrated: await owned('${collection}').count({ ${to}: { $exists: true } }),
  }, reverse),`;

const inInvoices = (from, to, factor) => `
  store: postgres('billing'),
  up: async ({ sql, tenant }) => void (await sql.query(
    'UPDATE invoice SET ${to} = ${from} * ${factor}, ${from} = NULL WHERE tenant_id = $1 AND ${from} IS NOT NULL', [tenant.code])),
  down: async ({ sql, tenant }) => void (await sql.query(
    'UPDATE invoice SET ${from} = ${to} / ${factor}, ${to} = NULL WHERE tenant_id = $1 AND ${to} IS NOT NULL', [tenant.code])),
  progress: async ({ sql, tenant, reverse }) => fraction((await sql.query(
    'SELECT count(${from})::int AS remaining, count(${to})::int AS migrated FROM invoice WHERE tenant_id = $1', [tenant.code])).rows[0], reverse),`;

export function newMigrationsFolder() {
  return folderOf({
    'a.ts': definition('order-cents', '3.9', '4.0', inMongo('order', 'dollars', 'cents', 100)),
    'b.ts': definition('invoice-cents', '3.9', '4.0', inInvoices('dollars', 'cents', 100)),
    'c.ts': definition('parcel-mm', '3.10', '4.0', inMongo('parcel', 'cm', 'mm', 10)),
    'd.ts': definition('order-grams', '4.1', '4.2', inMongo('order', 'kilos', 'grams', 1000)),
    'e.ts': definition('invoice-days', '4.1', '4.2', inInvoices('weeks', 'days', 7)),
  });
}

const SCHEMA = `CREATE TABLE invoice (id int PRIMARY KEY, tenant_id text NOT NULL,
  dollars int, cents int, weeks int, days int)`;

const has = (version, release) => VERSIONS.indexOf(version) >= VERSIONS.indexOf(release);
const priceOf = (n, version) => (has(version, '3.9') ? { cents: n * 100 } : { dollars: n });

function orderOf(tenantId, n, version) {
  const weight = has(version, '4.1') ? { grams: n * 1000 } : { kilos: n };
  return { tenantId, n, ...priceOf(n, version), ...weight };
}

function parcelOf(tenantId, n, version) {
  return { tenantId, n, ...(has(version, '3.10') ? { mm: n * 10 } : { cm: n }) };
}

function invoiceOf(tenant_id, n, version) {
  const term = has(version, '4.1') ? { days: n * 7 } : { weeks: n };
  return { id: n, tenant_id, ...priceOf(n, version), ...term };
}

const withoutNulls = (row) => Object.fromEntries(Object.entries(row).filter(([, v]) => v !== null));

export class Application {
  /** The numbers of each tenant's sales. A sale is an order, a parcel, an invoice and a file. */
  private readonly sales = {};
  private lastNumber = 0;

  constructor(
    private readonly plane,
    private readonly newFileStore,
  ) {}

  async addInstance(data, { region, server, version = undefined }) {
    const [database, billing, files] = await Promise.all([
      newDatabase(data, { server }),
      newRowStore(SCHEMA, ['invoice']),
      this.newFileStore(),
    ]);
    const services = { billing: billing.settings, files: files.settings };
    const instance = await addInstance(this.plane, database, { region, services });
    const site = { ...instance, billing, files };
    if (version) await this.deploy(site, version);
    return site;
  }

  async deploy(site, appVersion) {
    await this.plane.must('PATCH', `/instances/${site.id}`, { appVersion });
    site.version = appVersion;
  }

  async sell(site, code) {
    const n = ++this.lastNumber;
    const { orders, others } = this.salesOf(code);
    await site.db.collection('order').insertOne(orderOf(code, n, site.version));
    await site.db.collection('parcel').insertOne(parcelOf(code, n, site.version));
    const insert = 'INSERT INTO invoice SELECT * FROM json_populate_record(NULL::invoice, $1)';
    await site.billing.run(insert, [invoiceOf(code, n, site.version)]);
    await site.files.put(`${code}/${n}.pdf`, `receipt ${n}`);
    orders.push(n);
    others.push(n);
  }

  /** Takes back the tenant's oldest sale that is in every store. */
  async refund(site, code) {
    const { orders, others } = this.salesOf(code);
    const n = others.shift();
    orders.splice(orders.indexOf(n), 1);
    await site.db.collection('order').deleteOne({ tenantId: code, n });
    await site.db.collection('parcel').deleteOne({ tenantId: code, n });
    await site.billing.run('DELETE FROM invoice WHERE id = $1', [n]);
    await site.files.remove(`${code}/${n}.pdf`);
  }

  /** A clone takes only MongoDB. */
  noteClone(source, code) {
    this.salesOf(code).orders.push(...this.salesOf(source).orders);
  }

  /** What the tenant's data must be on an instance of this version. */
  wanted(code, version) {
    const { orders, others } = this.salesOf(code);
    return {
      orders: orders.map((n) => orderOf(code, n, version)),
      parcels: orders.map((n) => parcelOf(code, n, version)),
      invoices: others.map((n) => invoiceOf(code, n, version)),
      files: Object.fromEntries(others.map((n) => [`${n}.pdf`, `receipt ${n}`])),
    };
  }

  async found({ db, billing, files }, code) {
    const options = { projection: { _id: 0 }, sort: { n: 1 } };
    const { invoice = [] } = await billing.rowsOf(code);
    const objects = Object.entries(await files.objectsOf(code));
    return {
      orders: await db.collection('order').find({ tenantId: code }, options).toArray(),
      parcels: await db.collection('parcel').find({ tenantId: code }, options).toArray(),
      invoices: invoice.map(withoutNulls).sort((a, b) => a.id - b.id),
      files: Object.fromEntries(objects.map(([key, { body }]) => [key, body])),
    };
  }

  private salesOf(code) {
    return (this.sales[code] ??= { orders: [], others: [] });
  }
}
