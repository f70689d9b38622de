import { readSettings } from '../../src/runtime/settings.js';

const LEAST = {
  DATABASE_URL: 'postgres://localhost/tenantflow',
  TENANTFLOW_SECRET_KEY: 'sixteen letters or more',
  TENANTFLOW_ARCHIVE_STORE: 'archives',
};

test('three variables are enough, and blank ones count as unset', () => {
  expect(readSettings({ ...LEAST, TEMPORAL_API_KEY: '', TENANTFLOW_PORT: ' ' })).toMatchObject({
    host: '127.0.0.1',
    port: 3000,
    temporal: { address: 'localhost:7233', namespace: 'default', tls: false },
    zitadel: undefined,
    webhooks: undefined,
  });
});

test('every missing variable is named at once', () => {
  expect(() => readSettings({})).toThrow(new RegExp(Object.keys(LEAST).join('.*'), 's'));
});

test.each([
  ['DATABASE_URL', 'mysql://root:hunter2@localhost'],
  ['TENANTFLOW_SECRET_KEY', 'hunter2'],
  ['TENANTFLOW_PORT', 'hunter2'],
  ['TENANTFLOW_ARCHIVE_STORE', 'ftp://hunter2'],
  ['TENANTFLOW_WEBHOOK_URLS', 'hunter2'],
  ['TENANTFLOW_WEBHOOK_URLS', 'http://localhost/hunter2'],
  ['TENANTFLOW_TRUSTED_PROXIES', '10.0.0.0/8, hunter2'],
  ['TENANTFLOW_TRUSTED_PROXIES', '0.0.0.0/0'],
  ['TENANTFLOW_OIDC_AUDIENCE', 'hunter2'],
  ['TENANTFLOW_OIDC_ISSUER', 'https://hunter2.test'],
  ['TEMPORAL_TLS', 'hunter2'],
  ['TEMPORAL_ADDRESS', 'http://hunter2:7233'],
  ['ZITADEL_URL', 'http://localhost/hunter2'],
])('%s=%s is refused by name, without its value', (name, value) => {
  const read = () => readSettings({ ...LEAST, [name]: value });
  expect(read).toThrow(name);
  expect(read).not.toThrow('hunter2');
});

test('an API key or a certificate turns TLS on, unless TEMPORAL_TLS says no', () => {
  const tlsOf = (env) => readSettings({ ...LEAST, ...env }).temporal.tls;
  expect(tlsOf({ TEMPORAL_API_KEY: 'k' })).toEqual({});
  expect(tlsOf({ TEMPORAL_API_KEY: 'k', TEMPORAL_TLS: 'false' })).toBe(false);
  expect(tlsOf({ TEMPORAL_TLS_CLIENT_CERT_DATA: 'c', TEMPORAL_TLS_CLIENT_KEY_DATA: 'k' })).toEqual({
    clientCertPair: { crt: Buffer.from('c'), key: Buffer.from('k') },
  });
  expect(() => tlsOf({ TEMPORAL_TLS_CLIENT_CERT_DATA: 'c' })).toThrow('both or neither');
});

test.each(['http://id.test', 'http://localhost.id.test', 'https://me:pw@id.test', 'id.test'])(
  'the issuer %s is refused',
  (issuer) => {
    const env = { ...LEAST, TENANTFLOW_OIDC_ISSUER: issuer, TENANTFLOW_OIDC_AUDIENCE: 'a' };
    expect(() => readSettings(env)).toThrow('TENANTFLOW_OIDC_ISSUER: must be');
  },
);
