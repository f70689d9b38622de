// Each kind of job: how to set it up and start it, and what it must have done if it succeeds.
import { openBundle } from '../../src/policy/bundle.js';
import { courses } from '../policy/policies.js';
import type { Scene } from './scene.js';
import { ADDRESSES, contentOf, PART_DOCUMENTS, partOf, shapeOf, without } from './tenants.js';

export interface Kind {
  type: string;
  strategy?: 'live' | 'frozen';
  /** The step that ends the time in which the job can turn back. */
  commitsAt: string;
  /** The steps that have cells, where the others are as in another kind. */
  only?: RegExp;
  /** Sets the scene, and gives the request's path and body. */
  prepare(scene: Scene): Promise<[path: string, body?: object]>;
  /** What happens just before a step's first attempt. */
  meanwhile?: Record<string, (scene: Scene) => Promise<void>>;
  expectDone(scene: Scene, now, job): void | Promise<void>;
}

const MOVE = '/migrations/tenant-residency';
const DELETE = '/migrations/tenant-delete';
const DUMP = '/migrations/tenant-dump';

const newTenant = ({ newCode }) => ({
  targetTenantCode: newCode,
  targetTenantName: `Tenant ${newCode}`,
});

function expectTold({ application }, code: string, status: string, writeFrozen: boolean) {
  expect(application.tenants.get(code)).toMatchObject({ status, writeFrozen });
}

function expectRegistry(scene: Scene, now, change) {
  const changed = (row) => (row.id === scene.tenantId ? { ...row, ...change } : row);
  expect(now.tenants).toEqual(scene.before.tenants.map(changed));
}

function expectNewTenant(scene: Scene, now, job, end: 'source' | 'target', code: string) {
  const { before } = scene;
  expect(shapeOf(now[end], code)).toEqual(shapeOf(before.source, scene.code));
  const isNew = ({ id }) => id === job.createdTenantId;
  const tenants = now.tenants.filter((row) => !isNew(row));
  expect({ ...now, [end]: without(now[end], code), tenants }).toEqual(before);
  expect(now.tenants.find(isNew)).toMatchObject({
    instanceId: scene[end].id,
    code,
    status: 'active',
    writeFrozen: false,
    members: ADDRESSES,
  });
  expectTold(scene[end], code, 'active', false);
}

function move(strategy: 'live' | 'frozen', whole = false): Kind {
  return {
    type: whole ? 'instance_replace' : 'tenant_residency',
    strategy,
    commitsAt: 'switch',
    async prepare(scene) {
      await scene.addTarget({ empty: whole });
      scene.writeDuring('in flight at the freeze', ({ body }) => body.writeFrozen);
      // Jobs wait under the freeze until all the others have reached their steps.
      const body = { targetInstanceId: scene.target.id, strategy, freezeBudgetSeconds: 3600 };
      return whole
        ? ['/migrations/instance-replace', { ...body, sourceInstanceId: scene.source.id }]
        : [MOVE, { ...body, tenantId: scene.tenantId }];
    },
    meanwhile: strategy === 'live' ? { catch_up: (scene) => scene.write('after the copy') } : {},
    expectDone(scene, now) {
      const { before, code, source, target } = scene;
      expect(now.source).toEqual(before.source);
      if (whole) {
        expect(now.target).toEqual(before.source);
        expect(now.tenants).toEqual(before.tenants.map((t) => ({ ...t, instanceId: target.id })));
      } else {
        expect(partOf(now.target, code)).toEqual(partOf(before.source, code));
        expect(shapeOf(now.target, code)).toEqual(shapeOf(before.source, code));
        expect(without(now.target, code)).toEqual(before.target);
        expectRegistry(scene, now, { instanceId: target.id });
      }
      for (const mover of whole ? [code, scene.neighbour] : [code]) {
        expectTold(target, mover, 'active', false);
        expectTold(source, mover, 'active', true);
      }
    },
  };
}

const clone: Kind = {
  type: 'tenant_clone',
  commitsAt: 'close',
  // In one database every id is replaced, and reused users are documents that exist already.
  prepare: async (scene) => [
    '/migrations/tenant-clone',
    { tenantId: scene.tenantId, ...newTenant(scene), reuseExistingUsers: true },
  ],
  expectDone: (scene, now, job) => expectNewTenant(scene, now, job, 'source', scene.newCode),
};

const copy: Kind = {
  type: 'tenant_copy',
  commitsAt: 'close',
  async prepare(scene) {
    await scene.addTarget();
    return ['/migrations', { tenantId: scene.tenantId, targetInstanceId: scene.target.id }];
  },
  expectDone(scene, now, job) {
    expectNewTenant(scene, now, job, 'target', scene.code);
    expect(partOf(now.target, scene.code)).toEqual(partOf(now.source, scene.code));
  },
};

/** Its steps are split, and its limit makes each part several batches. */
function large(kind: Kind): Kind {
  return {
    ...kind,
    only: /^slice of|^undo (import|prepare)/,
    async prepare(scene) {
      const order = (_, n) => ({ key: `order ${n}`, tenantId: scene.code });
      const orders = Array.from({ length: 3 * PART_DOCUMENTS }, order);
      await scene.source.db.collection('order').insertMany(orders);
      const [path, body] = await kind.prepare(scene);
      return [path, { ...body, maxDocumentsPerSecond: 300 }];
    },
  };
}

export const KINDS: Record<string, Kind> = {
  clone,
  large_clone: large(clone),
  copy,
  large_copy: large(copy),
  import: {
    type: 'tenant_import',
    commitsAt: 'close',
    async prepare(scene) {
      await scene.addTarget();
      const [zip] = await scene.download(await scene.run(DUMP, { tenantId: scene.tenantId }));
      const form = new FormData();
      form.append('file', new Blob([zip]), 'dump.zip');
      const fields = { targetInstanceId: scene.target.id, ...newTenant(scene) };
      for (const [name, value] of Object.entries(fields)) form.append(name, value);
      return ['/migrations/tenant-import', form];
    },
    expectDone: (scene, now, job) => expectNewTenant(scene, now, job, 'target', scene.newCode),
  },
  dump: {
    type: 'tenant_dump',
    commitsAt: 'close',
    prepare: async ({ tenantId }) => [DUMP, { tenantId }],
    async expectDone(scene, now, job) {
      expect(now).toEqual(scene.before);
      const content = await contentOf(await scene.download(job));
      expect(partOf(content, scene.code)).toEqual(partOf(now.source, scene.code));
      expect(without(content, scene.code)).toEqual({});
    },
  },
  delete: {
    type: 'tenant_delete',
    commitsAt: 'deprovision',
    async prepare(scene) {
      // So the erase has a further dump to make, past the point of no return.
      scene.writeDuring('after the safety dump', ({ path }) => path.endsWith('deprovision'));
      return [DELETE, { tenantId: scene.tenantId }];
    },
    async expectDone(scene, now, job) {
      const { before, code, source } = scene;
      expect(now.source).toEqual(without(before.source, code));
      const saved = await contentOf(await scene.download(job));
      expect(partOf(saved, code)).toEqual(partOf(before.source, code));
      expectRegistry(scene, now, { status: 'archived', writeFrozen: true });
      expectTold(source, code, 'archived', true);
      expect(source.application.deprovisioned).toContain(code);
    },
  },
  restore: {
    type: 'tenant_restore',
    commitsAt: 'close',
    async prepare(scene) {
      const { tenantId } = scene;
      scene.original = await scene.look();
      const { id: fromJobId } = await scene.run(DELETE, { tenantId });
      return ['/migrations/tenant-restore', { tenantId, fromJobId }];
    },
    expectDone(scene, now) {
      expect(now).toEqual(scene.original);
      expectTold(scene.source, scene.code, 'active', false);
    },
  },
  verify: {
    type: 'tenant_verify',
    commitsAt: 'close',
    async prepare({ rig, source, newCode: code }) {
      const gone = await rig.must('POST', '/tenants', { instanceId: source.id, code, name: code });
      return ['/migrations/tenant-verify', { tenantId: gone.id }];
    },
    expectDone: (scene, now) => expect(now).toEqual(scene.before),
  },
  live_move: move('live'),
  large_move: large(move('live')),
  frozen_move: move('frozen'),
  replace: move('live', true),
  policy: {
    type: 'policy_release',
    commitsAt: 'publish',
    prepare: async ({ source }) => [
      `/policy-bundles/${source.id}/releases`,
      { follows: 0, policy: courses() },
    ],
    async expectDone({ before, rig, source: { id: name } }, now) {
      expect({ ...now, policy: [] }).toEqual(before);
      const subjectsOf = (type) =>
        now.policy.filter((row) => row.type === type).map(({ subject }) => subject);
      expect(subjectsOf('version')).toEqual(['1']);
      expect(subjectsOf('tenantflow.policy.published.v1')).toEqual([name]);
      // The other cells' tenants are told too, if they were there by then.
      const told = subjectsOf('tenant.role.created.v1');
      expect(told).toEqual([...new Set(told)]);
      expect(told).toEqual(expect.arrayContaining(now.tenants.map(({ id }) => id)));

      const keys = (await rig.must('GET', '/policy-keys')).map(({ publicKey }) => publicKey);
      const bundle = await rig.must('GET', `/policy-bundles/${name}/bundle.tar.gz`);
      expect((await openBundle(bundle, { name, keys })).policy).toEqual(courses());
    },
  },
  purge: {
    type: 'tenant_purge',
    commitsAt: 'erase',
    async prepare(scene) {
      await scene.addTarget();
      const request = { tenantId: scene.tenantId, targetInstanceId: scene.target.id };
      const { id } = await scene.run(MOVE, { ...request, strategy: 'frozen' });
      return [`/retained-copies/${id}/purge`];
    },
    async expectDone({ before, code, rig, tenantId }, now) {
      expect(now).toEqual({ ...before, source: without(before.source, code) });
      const copies = await rig.must('GET', `/retained-copies?tenantId=${tenantId}`);
      expect(copies).toMatchObject([{ status: 'purged' }]);
    },
  },
};
