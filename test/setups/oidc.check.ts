// Tokens from a real issuer, oidc-provider, on the loopback address.
import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { decodeJwt, exportJWK, generateKeyPair } from 'jose';
import { afterTestFile } from '../support/cleanup.js';
import { ControlPlane } from '../support/control-plane.js';

/** The client's id too, so that its ID tokens have our audience. */
const AUDIENCE = 'tenantflow';
const SECRET = randomUUID();

let issuer: string;
let plane;

beforeAll(async () => {
  execFileSync(process.execPath, ['scripts/setup.js', 'test/setups/issuer']);
  const { Provider } = await import('./issuer/provider.js');
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  afterTestFile(() => (server.closeAllConnections(), once(server.close(), 'close')));
  issuer = `http://127.0.0.1:${server.address().port}`;
  const { privateKey } = await generateKeyPair('RS256', { extractable: true });
  const provider = new Provider(issuer, {
    jwks: { keys: [await exportJWK(privateKey)] },
    cookies: { keys: [SECRET] },
    clients: [
      {
        client_id: AUDIENCE,
        client_secret: SECRET,
        redirect_uris: [`${issuer}/back`],
        grant_types: ['authorization_code', 'client_credentials'],
      },
    ],
    pkce: { required: () => false },
    claims: { openid: ['sub', 'roles'] },
    findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub, roles: ['admin'] }) }),
    extraTokenClaims: () => ({ roles: ['operator'] }),
    features: {
      clientCredentials: { enabled: true },
      resourceIndicators: {
        defaultResource: () => 'urn:tenantflow',
        useGrantedResource: () => true,
        getResourceServerInfo: () => ({
          scope: 'api',
          audience: AUDIENCE,
          accessTokenFormat: 'jwt',
        }),
      },
    },
  });
  server.on('request', provider.callback());
  const env = { TENANTFLOW_OIDC_ISSUER: issuer, TENANTFLOW_OIDC_AUDIENCE: AUDIENCE };
  plane = await ControlPlane.start({ env, worker: false });
});

async function grant(fields) {
  const reply = await fetch(`${issuer}/token`, {
    method: 'POST',
    headers: { authorization: `Basic ${btoa(`${AUDIENCE}:${SECRET}`)}` },
    body: new URLSearchParams(fields),
  });
  return reply.json();
}

/** Goes through the issuer's own pages, as a browser would. */
async function signIn(more = {}) {
  const redirect_uri = `${issuer}/back`;
  const asked = { client_id: AUDIENCE, response_type: 'code', scope: 'openid api', redirect_uri };
  const prompts = ['login', 'consent'];
  const cookies = new Map();
  let url = new URL(`${issuer}/auth?${new URLSearchParams({ ...asked, ...more })}`);
  while (url.pathname !== '/back') {
    const form = url.pathname.startsWith('/interaction') && {
      method: 'POST',
      body: new URLSearchParams({ prompt: prompts.shift(), login: 'ann', password: 'any' }),
    };
    const cookie = [...cookies.values()].join('; ');
    const reply = await fetch(url, { redirect: 'manual', headers: { cookie }, ...form });
    if (!reply.headers.has('location')) throw new Error(await reply.text());
    for (const set of reply.headers.getSetCookie())
      cookies.set(set.split('=')[0], set.split(';')[0]);
    url = new URL(reply.headers.get('location'), issuer);
  }
  const code = url.searchParams.get('code');
  return grant({ grant_type: 'authorization_code', code, redirect_uri });
}

const me = (token, api = plane.api) =>
  plane.call('GET', '/me', undefined, { headers: { authorization: `Bearer ${token}` }, api });

test("a person's access token signs in, and the ID token beside it does not", async () => {
  const { access_token, id_token } = await signIn({ nonce: 'once' });
  expect((await me(access_token)).body).toMatchObject({ name: 'oidc:ann', role: 'operator' });
  expect(decodeJwt(id_token)).toMatchObject({ aud: AUDIENCE, roles: ['admin'] });
  expect((await me(id_token)).body).toMatchObject({
    status: 401,
    detail: expect.stringContaining('ID token'),
  });
});

test("a service's access token signs in, with or without a scope", async () => {
  for (const more of [{}, { scope: 'api' }]) {
    const { access_token } = await grant({ grant_type: 'client_credentials', ...more });
    expect((await me(access_token)).body).toMatchObject({ role: 'operator' });
  }
});

test('the strict check also refuses an ID token that has no telling claim', async () => {
  const strict = await plane.startApi({ TENANTFLOW_OIDC_TOKEN_CHECK: 'strict' });
  const { access_token, id_token } = await signIn();
  expect(decodeJwt(id_token)).not.toHaveProperty('nonce');
  expect((await me(access_token, strict)).status).toBe(200);
  expect((await me(id_token, strict)).status).toBe(401);
});
