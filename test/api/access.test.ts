import { routes } from '../../src/api/routes/index.js';
import { ROLES } from '../../src/client/index.js';
import { createApiKey, revokeApiKey } from '../../src/store/api-keys.js';
import { ControlPlane } from '../support/control-plane.js';

let plane;

beforeAll(async () => {
  const env = { TENANTFLOW_FAILED_SIGN_INS_PER_MINUTE: '1000' };
  plane = await ControlPlane.start({ env, worker: false });
});

const problemOf = ({ status, body }) => `${status} ${body.code}`;
const bearing = (token, more = {}) => ({ headers: { authorization: `Bearer ${token}`, ...more } });

describe('roles', () => {
  // Written out, so that a route with the wrong permission cannot agree with itself.
  const OPEN = ['GET /jobs/:id/download', 'GET /openapi.json'];
  const GUARDED = {
    'viewer approver operator admin': [
      'GET /me',
      'GET /instances',
      'GET /instances/:id',
      'GET /instances/:id/jobs',
      'GET /tenants',
      'GET /tenants/:id',
      'GET /tenants/:id/members',
      'GET /jobs',
      'GET /jobs/:id',
      'GET /jobs/:id/logs',
      'GET /jobs/:id/artifacts',
      'GET /jobs/:id/stream',
      'GET /events',
      'GET /regions',
      'GET /retained-copies',
      'GET /retained-copies/:id',
      'GET /background-migrations',
      'GET /background-migrations/check',
      'GET /background-migrations/:id',
      'GET /changes',
      'GET /changes/:id',
    ],
    'approver admin': ['POST /jobs/:id/approve', 'POST /jobs/:id/reject'],
    'operator admin': [
      'POST /migrations',
      'POST /migrations/tenant-clone',
      'POST /migrations/tenant-dump',
      'POST /migrations/tenant-import',
      'POST /migrations/tenant-delete',
      'POST /migrations/tenant-restore',
      'POST /migrations/tenant-verify',
      'POST /migrations/tenant-residency',
      'POST /migrations/instance-replace',
      'POST /jobs/:id/cancel',
      'POST /jobs/:id/pause',
      'POST /jobs/:id/resume',
      'POST /jobs/:id/retry',
      'POST /jobs/:id/pace',
      'POST /jobs/:id/download-token',
      'POST /retained-copies/:id/purge',
      'POST /retained-copies/:id/cancel',
      'PATCH /background-migrations/:id',
      'POST /changes',
      'POST /changes/:id/rollout',
      'POST /changes/:id/confirmation',
      'POST /changes/:id/rehearsal',
      'POST /changes/:id/contract',
      'POST /changes/:id/reverse',
    ],
    admin: [
      'POST /instances',
      'PATCH /instances/:id',
      'POST /instances/:id/discover',
      'POST /tenants',
      'PUT /tenants/:id/members',
      'DELETE /regions/:id',
      'POST /background-migrations/:id/forget',
    ],
  };
  const table = Object.entries(GUARDED).flatMap(([roles, list]) => list.map((at) => [at, roles]));

  test('this table has every route', () => {
    const served = routes.map(({ method, path }) => `${method.toUpperCase()} ${path}`);
    expect([...OPEN, ...table.map(([route]) => route)].sort()).toEqual(served.sort());
  });

  test.each(table)('%s lets in only: %s', async (route, roles) => {
    const [method, path] = route.replace(':id', 'x').split(' ');
    const call = async (options) => problemOf(await plane.call(method, path, undefined, options));
    expect(await call({ role: null })).toBe('401 token_required');
    expect(await call(bearing('tf_unknown'))).toBe('401 token_invalid');
    for (const role of ROLES) {
      const expected = roles.includes(role) ? /^(200|400|404|415) / : /^403 forbidden$/;
      expect(await call({ role })).toMatch(expected);
    }
  });

  test('a key does not stand in for a download token', async () => {
    const path = `/jobs/x/download?token=${plane.tokens.admin}`;
    expect(problemOf(await plane.call('GET', path))).toBe('401 download_token_invalid');
  });

  test('a key works until it is revoked', async () => {
    const { token } = await createApiKey(plane.pool, { name: 'brief', role: 'approver' });
    const headers = { authorization: `bearer ${token}` };
    const me = () => plane.call('GET', '/me', undefined, { headers });
    expect((await me()).body).toEqual({
      name: 'brief',
      role: 'approver',
      permissions: ['read', 'approve'],
    });
    await revokeApiKey(plane.pool, 'brief');
    expect(problemOf(await me())).toBe('401 token_invalid');
  });
});
