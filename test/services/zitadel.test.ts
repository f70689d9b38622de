// Against the stand-in: no Zitadel server can be fetched as a package.
import { Zitadel } from '../../src/services/zitadel.js';
import { newZitadelStandIn } from '../support/stand-ins.js';

let standIn;
const client = (options = {}) =>
  new Zitadel({ url: standIn.url, token: standIn.token, ...options });
const withSecret = (clientSecret = standIn.clientSecret) =>
  new Zitadel({ url: standIn.url, clientId: standIn.clientId, clientSecret });
const tokenRequests = () => standIn.calls.filter(({ path }) => path === '/oauth/v2/token').length;

beforeEach(async () => {
  standIn = await newZitadelStandIn();
  standIn.addIdentities(['Ann@x.test', 'bob@x.test']);
});

test('lists each missing address once, whatever the case on either side', async () => {
  const asked = ['ann@x.test', 'BOB@x.test', 'cat@x.test', 'Dan@x.test', 'cat@x.test'];
  expect(await client().findMissing(asked)).toEqual(['cat@x.test', 'Dan@x.test']);
});

test('says so when every address is missing', async () => {
  expect(await client().findMissing(['cat@x.test'])).toEqual(['cat@x.test']);
});

test('makes no call for no addresses, or for ones that Zitadel cannot hold', async () => {
  const long = `${'a'.repeat(200)}@x.test`;
  expect(await client().findMissing([])).toEqual([]);
  expect(await client().findMissing([' ', long])).toEqual([' ', long]);
  expect(standIn.calls).toEqual([]);
});

test('only active and invited users are usable', async () => {
  const states = ['ACTIVE', 'INITIAL', 'INACTIVE', 'LOCKED', 'DELETED', 'UNSPECIFIED'];
  const addresses = states.map((state) => `${state}@x.test`);
  states.forEach((state, at) => standIn.addIdentities([addresses[at]], { state }));
  expect(await client().findMissing(addresses)).toEqual(addresses.slice(2));
});

test('finds addresses beyond the first batch and the first page', async () => {
  const addresses = Array.from({ length: 130 }, (_, n) => `user${n}@x.test`);
  standIn.addIdentities(Array(250).fill(addresses[0]), { state: 'LOCKED' });
  standIn.addIdentities(addresses.slice(0, -1));
  expect(await client().findMissing(addresses)).toEqual(['user129@x.test']);
});

describe.each([
  ['three times too high', (matches) => matches * 3],
  ['too high even for no match', (matches) => matches + 1_000_000],
  ['no more than a page', (matches) => Math.min(matches, 100)],
  ['left out', () => 0],
])('a totalResult that is %s', (_, miscount) => {
  test('neither hides an identity nor passes for a lack of rights', async () => {
    standIn.miscount = miscount;
    standIn.addIdentities([...Array(250).fill('eve@x.test'), 'lee@x.test'], { state: 'LOCKED' });
    standIn.addIdentities(['eve@x.test']);
    const asked = ['ann@x.test', 'cat@x.test', 'eve@x.test', 'lee@x.test'];
    expect(await client().findMissing(asked)).toEqual(['cat@x.test', 'lee@x.test']);
    expect(await client().findMissing(['cat@x.test'])).toEqual(['cat@x.test']);
  });

  test('does not hide a real lack of rights', async () => {
    Object.assign(standIn, { miscount, permission: 'count-only' });
    const code = 'zitadel_cannot_read_users';
    await expect(client().findMissing(['bob@x.test'])).rejects.toMatchObject({ code });
  });
});

test('keeps to the organisation, if one is given', async () => {
  standIn.addIdentities(['eve@x.test'], { orgId: 'other' });
  const asked = ['bob@x.test', 'eve@x.test'];
  expect(await client().findMissing(asked)).toEqual([]);
  expect(await client({ orgId: standIn.orgId }).findMissing(asked)).toEqual(['eve@x.test']);
});

test('is not misled by a server that ignores the filter', async () => {
  const result = [{ state: 'USER_STATE_ACTIVE', human: { email: { email: 'zed@x.test' } } }];
  standIn.failNext({ status: 200, body: { details: { totalResult: '1' }, result } });
  expect(await client().findMissing(['cat@x.test'])).toEqual(['cat@x.test']);
});

test.each(['count-only', 'none'])('a token that may not read users (%s) is named', async (kind) => {
  standIn.permission = kind;
  const error = await client()
    .findMissing(['bob@x.test'])
    .catch((failure) => failure);
  expect(error).toMatchObject({ name: 'Failure', code: 'zitadel_cannot_read_users' });
  expect(error.message).not.toContain('bob@');
});

test('keeps a token from client credentials, and renews it once it is refused', async () => {
  const zitadel = withSecret();
  await zitadel.findMissing(['bob@x.test']);
  await zitadel.findMissing(['bob@x.test']);
  expect(tokenRequests()).toBe(1);
  standIn.expireIssuedTokens();
  expect(await zitadel.findMissing(['bob@x.test'])).toEqual([]);
  expect(tokenRequests()).toBe(2);
});

test('wrong credentials are final', async () => {
  const final = { name: 'Failure', code: 'zitadel_unauthorized' };
  await expect(withSecret('wrong').findMissing(['a@x.test'])).rejects.toMatchObject(final);
  await expect(client({ token: 'wrong' }).findMissing(['a@x.test'])).rejects.toMatchObject(final);
  standIn.failNext(401, { times: Infinity, when: ({ path }) => path === '/v2/users' });
  await expect(withSecret().findMissing(['a@x.test'])).rejects.toMatchObject(final);
});

test.each([
  [429, 'Unavailable', 'zitadel_unavailable'],
  [503, 'Unavailable', 'zitadel_unavailable'],
  [404, 'Failure', 'zitadel_refused'],
  [403, 'Failure', 'zitadel_unauthorized'],
  [200, 'Failure', 'zitadel_bad_reply'],
])('a page of HTML with status %i gives %s %s', async (status, name, code) => {
  standIn.failNext({ status, body: '<html>A proxy</html>' });
  await expect(client().findMissing(['bob@x.test'])).rejects.toMatchObject({ name, code });
});
