// Two tenants, ACM and GLB, with one of everything that ownership has a rule for.
import { Binary, DBRef, Long, ObjectId } from 'mongodb';
import { newDatabase } from './engine.js';

export async function newShop(options = {}) {
  const names = 'record ann bob dev gus loner order other template file otherFile part'.split(' ');
  const ids = Object.fromEntries(names.map((name) => [name, new ObjectId()]));
  const shop = await newDatabase(
    {
      customer: [
        { _id: ids.record, code: 'ACM', name: 'Acme' },
        { code: 'GLB', name: 'Globex' },
      ],
      user: [
        {
          _id: ids.ann,
          email: 'Ann@acme.test',
          status: 1,
          password: 'a',
          tenantIDs: ['ACM'],
          byTenant: { ACM: { role: 'admin', home: ids.order } },
        },
        {
          _id: ids.bob,
          email: 'bob@both.test',
          status: 1,
          password: 'b',
          tenantIDs: ['GLB', 'ACM'],
          byTenant: { ACM: { role: 'clerk' }, GLB: { role: 'owner' } },
        },
        { _id: ids.dev, email: 'dev@vendor.test', username: 'dev', status: 0, tenantIDs: ['ACM'] },
        { _id: ids.gus, email: 'gus@globex.test', status: 1, tenantIDs: ['GLB'] },
        { _id: ids.loner, email: 'loner@nowhere.test', status: 1 },
      ],
      order: [
        {
          _id: ids.order,
          tenantId: 'ACM',
          customer: ids.record,
          buyer: ids.ann,
          buyerHex: ids.ann.toHexString(),
          lines: [{ part: new DBRef('custom_ACM_parts', ids.part), approvers: [[ids.bob]] }],
          createdBy: 'ann@ACME.test',
          customFields: { watchers: ['bob@both.test'], note: 'ask bob@both.test' },
          note: 'ACM asked for it',
          ledger: Long.fromString('9007199254740993'),
        },
        { _id: ids.other, tenantId: 'GLB', buyer: ids.gus },
        { tenantId: 'ACM2' },
        { tenantId: 'acm' },
        { note: 'nobody owns this' },
      ],
      invoice: [
        { tenantID: 'ACM', order: ids.order },
        { tenantID: 'GLB', order: ids.other },
      ],
      template: [
        {
          _id: ids.template,
          tenantId: 'ACM',
          title: 'Shared',
          tenantIDs: ['ACM', 'GLB'],
          byTenant: { ACM: 1, GLB: 2 },
        },
      ],
      country: [{ _id: 'NO' }],
      custom_ACM_parts: [{ _id: ids.part, order: ids.order }],
      custom_GLB_parts: [{ secret: 'of GLB' }],
      custom_field_defs: [{ tenantId: 'ACM' }, { tenantId: 'GLB' }],
      'fs.files': [
        { _id: ids.file, length: 2, chunkSize: 1, metadata: { tenantId: 'ACM' } },
        { _id: ids.otherFile, length: 1, chunkSize: 1, tenantId: 'GLB' },
      ],
      'fs.chunks': [
        { files_id: ids.file, n: 0, data: new Binary(Buffer.from('a')) },
        { files_id: ids.file, n: 1, data: new Binary(Buffer.from('b')) },
        { files_id: ids.otherFile, n: 0, data: new Binary(Buffer.from('g')) },
      ],
      'user-session': [
        { tenantId: 'ACM', token: 's' },
        { tenantId: 'GLB', token: 't' },
      ],
      appAudit: [{ tenantId: 'ACM' }, { tenantId: 'GLB' }],
    },
    options,
  );
  const { db } = shop;
  await db.collection('fs.chunks').createIndex({ files_id: 1, n: 1 }, { unique: true });
  await db.collection('order').createIndex({ tenantId: 1, buyer: -1 });
  await db.collection('user').createIndex({ 'byTenant.ACM.role': 1 });
  await db.collection('user').createIndex({ 'byTenant.GLB.role': 1 });
  await db.collection('custom_ACM_parts').createIndex({ order: 1 }, { unique: true });
  await db.createCollection('open-orders', {
    viewOn: 'order',
    pipeline: [{ $match: { open: true } }],
  });
  await db.createCollection('x_ACM_stock', { viewOn: 'custom_ACM_parts', pipeline: [] });
  return { ...shop, ids };
}

export const ACM_COUNTS = {
  customer: 1,
  user: 3,
  order: 1,
  invoice: 1,
  template: 1,
  custom_ACM_parts: 1,
  custom_field_defs: 1,
  'fs.files': 1,
  'fs.chunks': 2,
  'open-orders': 0,
  x_ACM_stock: 0,
};
