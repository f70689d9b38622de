import { SignJWT, UnsecuredJWT } from 'jose';
import { FailedSignIns, MAX_ADDRESSES } from '../../src/api/access/failed-sign-ins.js';
import { routes } from '../../src/api/routes/index.js';
import { ROLES } from '../../src/client/index.js';
import { createApiKey, revokeApiKey } from '../../src/store/api-keys.js';
import { addRegions } from '../moves/moves.js';
import { ControlPlane } from '../support/control-plane.js';
import { waitUntil } from '../support/wait.js';
import { IssuerStandIn } from './issuer-stand-in.js';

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
      'GET /instances/:id/inspection',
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
      'GET /background-migrations/:id/tenants',
      'GET /background-migrations/:id/errors',
      'GET /changes',
      'GET /changes/:id',
      'GET /policy-bundles',
      'GET /policy-bundles/:id',
      'GET /policy-keys',
    ],
    'consumer viewer approver operator admin': ['GET /policy-bundles/:id/bundle.tar.gz'],
    'consumer admin': ['POST /policy-status', 'POST /policy-status/status'],
    'approver admin': ['POST /jobs/:id/approve', 'POST /jobs/:id/reject'],
    'operator admin': [
      'POST /instances/:id/inspection',
      'POST /migrations',
      'POST /migrations/tenant-clone',
      'POST /migrations/tenant-dump',
      'POST /migrations/tenant-import',
      'POST /migrations/tenant-delete',
      'POST /migrations/tenant-restore',
      'POST /migrations/tenant-verify',
      'POST /migrations/tenant-residency',
      'POST /migrations/instance-replace',
      'POST /jobs/:id/move-back',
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
      'POST /policy-bundles/:id/releases',
      'POST /policy-bundles/:id/rollback',
    ],
    admin: [
      'POST /instances',
      'PATCH /instances/:id',
      'DELETE /instances/:id',
      'POST /instances/:id/discover',
      'POST /instances/:id/discover/stream',
      'POST /tenants',
      'PUT /tenants/:id/members',
      'DELETE /regions/:id',
      'POST /jobs/:id/abandon',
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
      permissions: ['read', 'approve', 'fetch_policies'],
    });
    await revokeApiKey(plane.pool, 'brief');
    expect(problemOf(await me())).toBe('401 token_invalid');
  });
});

describe('OIDC, with a stand-in for the issuer', () => {
  const ZITADEL = 'urn:zitadel:iam:org:project';
  const granted = { '1': 'acme.test' };
  let issuer, api;

  const apiWith = (env = {}) =>
    plane.startApi({ TENANTFLOW_OIDC_ISSUER: issuer.url, TENANTFLOW_OIDC_AUDIENCE: '77', ...env });
  const me = async (token, at = api) =>
    plane.call('GET', '/me', undefined, { ...bearing(await token), api: at });

  beforeAll(async () => {
    issuer = await IssuerStandIn.start({ aud: '77', sub: 'ann', roles: ['viewer'] });
    api = await apiWith();
  });

  test.each([
    [{ roles: ['clerk', 'operator'] }, 'operator'],
    [{ roles: 'admin', aud: ['other', '77'] }, 'admin'],
    [{ roles: undefined, [`${ZITADEL}:77:roles`]: { approver: granted } }, 'approver'],
    [{ roles: ['admin'], [`${ZITADEL}:77:roles`]: { viewer: granted } }, 'viewer'],
    [{ nonce: 'n', scope: 'openid' }, 'viewer'],
    [{ nonce: 'n', scp: ['api'] }, 'viewer'],
    [{ nonce: 'n', typ: 'Bearer' }, 'viewer'],
  ])('%j gives the role %s', async (claims, role) => {
    expect((await me(issuer.token(claims))).body).toMatchObject({ name: 'oidc:ann', role });
  });

  test.each([`${ZITADEL}:78:roles`, `${ZITADEL}:roles`, 'urn:zitadel:iam:user:resourceowner:id'])(
    'beside the claim %s, neither it nor "roles" counts',
    async (claim) => {
      const token = issuer.token({ roles: ['admin'], [claim]: { admin: granted } });
      expect(problemOf(await me(token))).toBe('403 forbidden');
    },
  );

  test('"roles" does not count where the issuer is seen to be Zitadel', async () => {
    const named = await apiWith({ ZITADEL_URL: `${issuer.url}/` });
    expect(problemOf(await me(issuer.token(), named))).toBe('403 forbidden');
    const own = await IssuerStandIn.start({ aud: '77', sub: 'ann' }, '/oauth/v2/keys');
    const found = await apiWith({ TENANTFLOW_OIDC_ISSUER: own.url });
    expect(problemOf(await me(own.token({ roles: ['admin'] }), found))).toBe('403 forbidden');
  });

  test('a setting makes the check for ID tokens stricter, or turns it off', async () => {
    const strict = await apiWith({ TENANTFLOW_OIDC_TOKEN_CHECK: 'strict' });
    expect((await me(issuer.token(), strict)).status).toBe(401);
    expect((await me(issuer.token({ nonce: 'n' }, 'at+jwt'), strict)).status).toBe(200);
    const off = await apiWith({ TENANTFLOW_OIDC_TOKEN_CHECK: 'off' });
    expect((await me(issuer.token({ nonce: 'n' }), off)).status).toBe(200);
  });

  test('several roles add up, and none lets nobody in', async () => {
    const { permissions } = (await me(issuer.token({ roles: ['operator', 'approver'] }))).body;
    expect(permissions).toEqual(expect.arrayContaining(['approve', 'start_jobs']));
    expect(permissions).not.toContain('edit_registry');
    expect(problemOf(await me(issuer.token({ roles: ['administrator'] })))).toBe('403 forbidden');
  });

  test.each([
    [`${ZITADEL}:roles`, { [`${ZITADEL}:roles`]: { operator: granted } }],
    ['realm_access.roles', { realm_access: { roles: ['operator'] } }],
    ['https://acme.test/roles', { 'https://acme.test/roles': ['operator'] }],
  ])('the settings may name the claim %s, and then no other counts', async (claim, claims) => {
    const env = { TENANTFLOW_OIDC_ROLES_CLAIM: claim, TENANTFLOW_OIDC_NAME_CLAIM: 'email' };
    const token = issuer.token({ ...claims, roles: ['admin'], email: 'ann@acme.test' });
    const { body } = await me(token, await apiWith(env));
    expect(body).toMatchObject({ name: 'oidc:ann@acme.test', role: 'operator' });
  });

  test.each([
    ['has expired', () => issuer.token({ exp: 1 }), /expired/],
    ['never expires', () => issuer.token({ exp: undefined }), /"exp"/],
    ['is not valid yet', () => issuer.token({ nbf: 2 ** 32 }), /"nbf"/],
    ['is for another audience', () => issuer.token({ aud: '78' }), /"aud"/],
    ['names another issuer', () => issuer.token({ iss: `${issuer.url}/other` }), /"iss"/],
    ['names nobody', () => issuer.token({ sub: undefined }), /"sub"/],
    ['has a line break in its name', () => issuer.token({ sub: 'a\nb' }), /"sub"/],
    ['is not signed', () => new UnsecuredJWT(issuer.claims()).encode(), /signed/],
    ['has an at_hash', () => issuer.token({ at_hash: 'x' }), /ID token/],
    ['has a nonce', () => issuer.token({ nonce: 'x' }, 'JWT'), /ID token/],
    ['calls itself an ID token', () => issuer.token({ typ: 'ID', scope: 'a' }), /access token/],
    ['announces a logout', () => issuer.token({}, 'logout+jwt'), /access token/],
    ['is no token', () => 'a.b.c', /signed/],
    [
      'is signed with a shared secret',
      () =>
        new SignJWT(issuer.claims()).setProtectedHeader({ alg: 'HS256' }).sign(new Uint8Array(32)),
      /signed/,
    ],
    [
      'has the signature of another',
      async () => {
        const signature = (await issuer.token()).split('.')[2];
        return (await issuer.token({ roles: ['admin'] })).replace(/[^.]+$/, signature);
      },
      /signed/,
    ],
  ])('a token that %s is refused', async (_, token, detail) => {
    const reply = await me(token());
    expect(problemOf(reply)).toBe('401 token_invalid');
    expect(reply.body.detail).toMatch(detail);
  });

  test('an issuer that is down gives 503, but not for its known keys or for API keys', async () => {
    const fresh = await apiWith();
    await me(issuer.token());
    issuer.isDown = true;
    expect(problemOf(await me(issuer.token(), fresh))).toBe('503 issuer_unreachable');
    expect((await me(plane.tokens.viewer, fresh)).status).toBe(200);
    expect((await me(issuer.token())).status).toBe(200);
    issuer.isDown = false;
    expect((await me(issuer.token(), fresh)).status).toBe(200);
  });

  test("the issuer's new key is taken, and then its old one no longer", async () => {
    const old = await issuer.token();
    await issuer.rotate();
    await waitUntil(async () => (await me(issuer.token())).status === 200);
    expect(problemOf(await me(old))).toBe('401 token_invalid');
  });

  test('whoever requested a move cannot approve it, and no key can take their name', async () => {
    const as = async (sub) => ({ ...bearing(await issuer.token({ sub, roles: ['admin'] })), api });
    const { request } = await addRegions(plane);
    const job = await plane.must('POST', '/migrations/tenant-residency', request, await as('ann'));
    expect(job.requestedBy).toBe('oidc:ann');
    const approve = async (options) =>
      problemOf(await plane.call('POST', `/jobs/${job.id}/approve`, {}, options));
    expect(await approve(await as('ann'))).toBe('403 self_approval');

    // No worker runs, so whoever passes that rule finds the job still queued.
    const { token } = await createApiKey(plane.pool, { name: 'ann', role: 'approver' });
    expect(await approve(bearing(token))).toBe('409 job_not_awaiting_approval');
    expect(await approve(await as('bob'))).toBe('409 job_not_awaiting_approval');
    for (const name of ['oidc:ann', 'OIDC：ann', '\u200boi\u00addc:ann']) {
      const made = createApiKey(plane.pool, { name, role: 'approver' });
      await expect(made).rejects.toMatchObject({ code: 'key_name_reserved' });
    }
    await plane.temporal.workflow.getHandle(job.id).terminate();
  });
});

describe('failed sign-ins', () => {
  async function limitedApi(env = {}) {
    const api = await plane.startApi({ TENANTFLOW_FAILED_SIGN_INS_PER_MINUTE: '2', ...env });
    return (token, from = '192.0.2.1') =>
      plane.call('GET', '/me', undefined, { ...bearing(token, { 'x-forwarded-for': from }), api });
  }

  test('past the limit get 429, whatever address they claim, and valid keys still work', async () => {
    const me = await limitedApi();
    expect([(await me('a')).status, (await me('b')).status]).toEqual([401, 401]);
    const refused = await me('c', '192.0.2.2');
    expect(problemOf(refused)).toBe('429 too_many_failed_sign_ins');
    expect(refused.headers.get('retry-after')).toMatch(/^([1-9]|[1-5]\d|60)$/);

    const { token } = await createApiKey(plane.pool, { name: 'bystander', role: 'viewer' });
    await waitUntil(async () => (await me(token)).status === 200);
    await revokeApiKey(plane.pool, 'bystander');
    expect((await me(token)).status).not.toBe(200);
  });

  test('are counted for the address that a trusted proxy adds', async () => {
    const me = await limitedApi({ TENANTFLOW_TRUSTED_PROXIES: '127.0.0.0/8, ::1' });
    await Promise.all([me('a'), me('b')]);
    expect((await me('c', '192.0.2.9, 192.0.2.1')).status).toBe(429);
    expect((await me('c', '192.0.2.2')).status).toBe(401);
  });

  test('are forgotten after a minute, or when too many other addresses have failed', () => {
    let now = 0;
    const failures = new FailedSignIns(1, () => now);
    failures.record('192.0.2.1');
    now = 59_500;
    expect(failures.secondsToWait('192.0.2.1')).toBe(1);
    now = 60_000;
    expect(failures.secondsToWait('192.0.2.1')).toBe(0);

    failures.record('192.0.2.1');
    for (let n = 1; n < MAX_ADDRESSES; n++) failures.record(`2001:db8:${n}::1`);
    expect(failures.secondsToWait('192.0.2.1')).toBe(60);
    failures.record('192.0.2.2');
    expect(failures.secondsToWait('192.0.2.1')).toBe(0);
  });

  test.each([
    ['2001:db8::1', '2001:0DB8:0:0:ffff::', true],
    ['2001:db8::1', '2001:db8::1:0:0:0:1', false],
    ['::ffff:192.0.2.1', '192.0.2.1:4711', true],
    ['::ffff:192.0.2.1', '::ffff:192.0.2.2', false],
  ])('of %s count for %s: %s', (first, second, isShared) => {
    const failures = new FailedSignIns(1);
    failures.record(first);
    expect(failures.secondsToWait(second) > 0).toBe(isShared);
  });
});

test('replies forbid inline scripts, frames, sniffing and caching', async () => {
  const { headers } = await plane.call('GET', '/me');
  const policy = headers.get('content-security-policy');
  expect(policy.split(';')).toEqual(
    expect.arrayContaining(["default-src 'none'", "script-src 'self'", "frame-ancestors 'none'"]),
  );
  expect(policy).not.toMatch(/unsafe|https?:|upgrade/);
  expect(Object.fromEntries(headers)).toMatchObject({
    'x-content-type-options': 'nosniff',
    'referrer-policy': 'no-referrer',
    'cache-control': 'no-store',
  });
});
