// Real documents, dealt among three tenants, and checked here with the plain driver alone.
import { existsSync, readFileSync } from 'node:fs';
import { BSON, ObjectId } from 'mongodb';
import { newDatabase, rawDocuments, stateOf } from '../engine/engine.js';
import { ControlPlane } from '../support/control-plane.js';
import { CLONE, cloneRequest } from './jobs.js';

const FOLDER = new URL('../../../shared/data/public/', import.meta.url);
const SETS = ['countries-small', 'grades', 'products', 'restaurant'];
const TENANTS = ['ACM', 'GLB', 'ACM2'];
const AS_STORED = { promoteValues: false };
const suite = existsSync(FOLDER) ? describe : describe.skip;

/** Each document is numbered, and points at the one that its tenant got before it, in three ways. */
function deal() {
  const latest = {};
  let serial = 0;
  const dealSet = (name) =>
    readFileSync(new URL(`${name}.json`, FOLDER), 'utf8')
      .split('\n')
      .filter((line) => line.trim())
      .map((line, index) => {
        const tenantId = TENANTS[index % TENANTS.length];
        const document = BSON.EJSON.parse(line, { relaxed: false });
        const previous = latest[tenantId];
        if (document._id instanceof ObjectId) latest[tenantId] = document._id;
        const links = previous && { previous, hex: previous.toHexString(), deep: [[{ previous }]] };
        return { ...document, tenantId, serial: `#${serial++}`, links };
      });
  return {
    customer: TENANTS.map((code) => ({ code, name: `Tenant ${code}` })),
    ...Object.fromEntries(SETS.map((name) => [name, dealSet(name)])),
  };
}

suite('the public data sets (skipped where ../shared/data/public is absent)', () => {
  let plane;
  let source;

  const owned = (instance, name, tenantId) =>
    instance.db.collection(name).find({ tenantId }, AS_STORED).sort({ serial: 1 }).toArray();

  /** Returns how many ids were replaced. */
  async function expectClone(target, code: string, sets: string[]) {
    const newIds = new Map<string, ObjectId>();
    const pairs = [];
    for (const name of sets) {
      const originals = await owned(source, name, 'ACM');
      const copies = await rawDocuments(target.db, name, { tenantId: code });
      const bySerial = new Map(copies.map((bytes) => [BSON.deserialize(bytes).serial, bytes]));
      expect(originals.length).toBeGreaterThan(0);
      expect(copies).toHaveLength(originals.length);
      for (const original of originals) {
        const bytes = bySerial.get(original.serial);
        newIds.set(String(original._id), BSON.deserialize(bytes)._id);
        pairs.push([original, bytes]);
      }
    }
    for (const [original, bytes] of pairs) {
      const expected = { ...original, _id: newIds.get(String(original._id)), tenantId: code };
      if (original.links) {
        const previous = newIds.get(original.links.hex) ?? original.links.previous;
        expected.links = { previous, hex: previous.toHexString(), deep: [[{ previous }]] };
      }
      expect(bytes.toString('hex')).toBe(Buffer.from(BSON.serialize(expected)).toString('hex'));
    }
    return [...newIds].filter(([old, id]) => old !== String(id)).length;
  }

  beforeAll(async () => {
    plane = await ControlPlane.start();
    source = await plane.addInstance(await newDatabase(deal()));
  });

  test('clone to another server with their ids', async () => {
    const before = await stateOf(source.db);
    const target = await plane.addInstance(await newDatabase({}, { server: 1 }));
    const job = await plane.run(CLONE, cloneRequest(source, { targetInstanceId: target.id }));
    expect(await expectClone(target, job.createdTenantCode, SETS)).toBe(0);
    for (const name of SETS) {
      expect(await target.db.collection(name).distinct('tenantId')).toEqual([
        job.createdTenantCode,
      ]);
    }
    expect(await stateOf(source.db)).toEqual(before);
  });

  test('are refused within one database while a text id would collide', async () => {
    const job = await plane.run(CLONE, cloneRequest(source), 'failed');
    expect(job.step).toBe('preflight');
    expect(job.error.message).toMatch(/products.*references/);
  });

  test('clone within one database, with every id and reference replaced', async () => {
    const before = await stateOf(source.db);
    const job = await plane.run(CLONE, cloneRequest(source, { excludeCollections: ['products'] }));
    const code = job.createdTenantCode;
    const sets = SETS.filter((name) => name !== 'products');
    expect(await expectClone(source, code, sets)).toBe(83 + 94 + 850);

    for (const name of sets) await source.db.collection(name).deleteMany({ tenantId: code });
    await source.db.collection('customer').deleteOne({ code });
    expect(await stateOf(source.db)).toEqual(before);
  });
});
