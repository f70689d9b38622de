// A version 2 profile that does not fit its database.
import { ObjectId } from 'mongodb';
import { clone, deleteTenant, dumpTenant, failureOf, newDatabase, stateOf } from './engine.js';
import {
  acme,
  ACME,
  acmePost,
  ann,
  dryDump,
  globex,
  globexPost,
  messagesOf,
  newTeams,
  teamsProfile,
  toPost,
  toUser,
  under,
  verify,
} from './teams.js';

let place;
beforeAll(async () => {
  place = await newTeams({
    comment: [{ postId: acmePost }, { postId: globexPost }],
    audit: [{ orgId: acme }, { orgId: globex }],
    country: [{ name: 'Peru' }],
    invite: [{ orgId: acme, for: { email: 'x@example.com', userId: ann } }],
  });
  await place.db.createCollection('draft');
});

const profileWith = (collections = {}, entries = {}) =>
  teamsProfile({ comment: { owner: [toPost] }, ...collections }, entries);
const commentBy = (...owner) => profileWith({ comment: { owner } });

test.each([
  [
    teamsProfile({ comments: { owner: [toPost] } }),
    /collections: there is no collection "comments", but there is "comment"\. Correct/,
  ],
  [profileWith({ adit: 'excluded' }), /collections: .*"adit".*"audit"/],
  [commentBy({ path: 'postId', to: 'posts' }), /collections\.comment\.owner: .*"posts".*"post"/],
  [
    profileWith({ user: { owner: [{ listedBy: 'memebr', path: 'userId' }] } }),
    /collections\.user\.owner: .*"memebr".*"member"/,
  ],
  [profileWith({}, { tenants: { collection: 'orgs' } }), /tenants\.collection: .*"orgs".*"org"/],
  [profileWith({}, { users: { collection: 'User' } }), /users\.collection: .*"User".*"user"/],
  [
    profileWith({}, { owner: ['orgID'] }),
    /owner: no document in "\w+" has "orgID", but some have "orgId"\. Correct/,
  ],
  [profileWith({}, { owner: ['org_id'], tenants: null }), /owner: .*"org_id".*"orgId"/],
  [
    commentBy({ path: 'post_id', to: 'post' }),
    /collections\.comment\.owner: .*"post_id".*"postId"/,
  ],
  [
    commentBy({ ...toPost, key: 'id' }),
    /collections\.comment\.owner: no document in "post" has "id", but some have "_id"/,
  ],
  [
    profileWith({ invite: { owner: ['orgId', { ...toUser, path: 'for.usrId' }] } }),
    /"for\.usrId".*"for\.userId"/,
  ],
  [
    profileWith({ user: { owner: [{ listedBy: 'member', path: 'userID' }] } }),
    /"member" has "userID".*"userId"/,
  ],
  [
    profileWith({}, { users: { collection: 'user', email: 'emial' } }),
    /users\.email: .*"emial".*"email"/,
  ],
  [
    profileWith({ org: { fresh: { nmae: '{name}' } } }),
    /collections\.org\.fresh: .*"nmae".*"name"/,
  ],
  [
    commentBy({ path: 'postId', to: 'user' }),
    /collections\.comment\.owner: the rule for "postId" matches nothing.*"_id" of a document in "user"\. Correct/,
  ],
  [
    profileWith({ country: { owner: ['name'] } }),
    /collections\.country\.owner: .*"_id" of a tenant in "org".*"unowned": "global"/,
  ],
  [
    profileWith({}, { owner: ['orgId', 'name'] }),
    /^[^;]* owner: the rule for "name" matches nothing in "country"[^;]*$/,
  ],
  [
    profileWith({ country: { owner: ['company'] } }),
    /collections\.country\.owner: the rule for "company" matches nothing/,
  ],
  [
    profileWith({}, { references: { post: ['comment.postID'] } }),
    /references\.post: .*"postID".*"postId"/,
  ],
  [
    profileWith({}, { references: { post: ['coment.postId'] } }),
    /references\.post: .*"coment".*"comment"/,
  ],
])('case %# is refused with its entry and the remedy', async (profile, message) => {
  const { code, message: said } = await failureOf(dryDump(under(place, profile)));
  expect([code, said]).toEqual(['invalid_profile', expect.stringMatching(message)]);
});

test('every job refuses before its first change, and verify does not ask', async () => {
  const misspelt = under(place, profileWith({ adit: 'excluded' }));
  const before = await stateOf(place.db);
  const request = { sourceCode: ACME, code: new ObjectId().toHexString() };
  for (const job of [
    () => dumpTenant(misspelt, ACME, { acceptUnaccounted: true }),
    () => deleteTenant(misspelt, ACME),
    () => clone(misspelt, misspelt, request),
  ])
    expect((await failureOf(job())).code).toBe('invalid_profile');
  expect(await stateOf(place.db)).toEqual(before);
  expect((await verify(misspelt, {}, request.code)).verification.passed).toBe(true);
});

test('an unused rule beside unaccounted documents is named in their refusal', async () => {
  const { code, message } = await failureOf(dryDump(under(place, commentBy(toUser))));
  expect(code).toBe('unaccounted_data');
  expect(message).toMatch(
    /"path":"postId".*collections\.comment\.owner: the rule for "userId" matches nothing/,
  );
});

test.each([
  ['fits', profileWith(), []],
  ['has a rule for an empty collection', profileWith({ draft: { owner: [toPost] } }), []],
  [
    'names collections that are yet to come',
    profileWith({ reaction: { owner: [toPost] }, jwks: 'global' }),
    [/no "reaction", "jwks"/],
  ],
  [
    'has a near name with an entry of its own',
    profileWith({ audits: 'global', audit: {} }),
    [/no "audits"/],
  ],
  ['has an optional link', commentBy(toPost, toUser), [/"userId" matches nothing in "comment"/]],
  [
    'links to an empty collection',
    profileWith({ country: { owner: [{ path: 'name', to: 'draft' }] } }),
    [/"draft" has no documents/],
  ],
  [
    'has an unused top-level key',
    profileWith({}, { owner: ['orgId', 'orgIds'] }),
    [/owner: no document has "orgIds"/],
  ],
  [
    'says that documents are nobody’s',
    profileWith({ country: { owner: ['name'], unowned: 'global' } }),
    [/"name" matches nothing/],
  ],
  [
    'is accepted as it is',
    profileWith({ country: { owner: ['name'] } }),
    [/"name" matches nothing/],
    { acceptUnaccounted: true },
  ],
])('a profile that %s is at most warned of', async (...[, profile, warnings, options]) => {
  const report = await dryDump(under(place, profile), options);
  expect(messagesOf(report, 'idle_rule')).toEqual(
    warnings.map((one) => expect.stringMatching(one)),
  );
});

test('a key that is not in use yet is no slip for another of the same entry', async () => {
  const profile = { version: 2, owner: ['tenant', 'tenants.tenant'] };
  const fresh = await newDatabase({ users: [{ tenants: [{ tenant: acme }] }] }, { profile });
  expect(messagesOf(await dryDump(fresh), 'idle_rule')).toEqual([
    expect.stringMatching(/"tenant"/),
  ]);
});

test('a rule matches, however many orphans come first', async () => {
  const orphans = (path) =>
    Array.from({ length: 300 }, () => ({ [path]: new ObjectId('0'.repeat(24)) }));
  const data = {
    comment: [...orphans('postId'), { postId: globexPost }],
    note: [...orphans('orgId'), { orgId: globex }],
  };
  const report = await dryDump(await newTeams(data, { comment: { owner: [toPost] } }));
  expect(messagesOf(report, 'idle_rule')).toEqual([]);
});

test('the profile serves an empty target, and then the clone in it', async () => {
  const profile = profileWith({ country: 'global' });
  const [target, code] = [await newDatabase({}, { profile }), new ObjectId().toHexString()];
  await clone(under(place, profile), target, { sourceCode: ACME, code });
  await deleteTenant(target, code);
  expect(await target.all('comment')).toEqual([]);
});
