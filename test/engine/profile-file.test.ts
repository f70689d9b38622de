// The profile as a file: what is refused before any database is asked, and its JSON Schema.
import { readFile, writeFile } from 'node:fs/promises';
import { Ajv } from 'ajv';
import { asVersion2, parseProfile } from '../../src/tenant-data/index.js';
import { nearestName } from '../../src/tenant-data/profile/nearest-name.js';
import { profileJsonSchema } from '../../src/tenant-data/profile/version-2.js';
import { madeUpSchema, profileOf } from './made-up/schema.js';

const v2 = (entries) => ({ version: 2, owner: ['orgId'], ...entries });
const linkTo = (...to) => ({ owner: [{ path: 'parent', to }] });
const times = (length, make) => Array.from({ length }, (_, at) => make(at));

function refusalOf(profile) {
  try {
    parseProfile(profile);
  } catch (error) {
    expect(error.code).toBe('invalid_profile');
    return error.message;
  }
  throw new Error('The profile was accepted.');
}

test.each([
  [
    v2({ collections: { a: linkTo('b'), b: linkTo('a') } }),
    /collections\.a\.owner.*a → b → a.*Take out/,
  ],
  [v2({ collections: { a: linkTo('a') } }), /collections\.a\.owner.*a → a/],
  [v2({ collections: { a: linkTo('b'), b: { owner: [{ listedBy: 'a', path: 'x' }] } } }), /circle/],
  [v2({ collections: { a: linkTo('b'), b: 'global' } }), /collections\.a\.owner: "b" is global/],
  [v2({ collections: { a: 'globl' } }), /collections\.a: must be "global", "excluded"/],
  [v2({ collections: { a: { onwer: [] } } }), /collections\.a: .*"onwer".*"owner"/],
  [
    v2({ collections: { a: { owner: [{ path: 'x', too: 'b' }] } } }),
    /collections\.a\.owner\.0: .*"too"/,
  ],
  [v2({ collections: { a: { owner: [{ to: 'b' }] } } }), /collections\.a\.owner\.0\.path/],
  [v2({ collections: { a: { owner: 'orgId' } } }), /collections\.a\.owner: must be a list/],
  [
    v2({ collections: { a: { fresh: { $slug: '{code}' } } } }),
    /fresh\.\$slug: must be a field name/,
  ],
  [v2({ collections: { a: { fresh: { slug: 'copy' } } } }), /fresh\.slug: must hold \{code\}/],
  [v2({ owner: [{ path: 'x', to: 'a', listedBy: 'b' }] }), /owner\.0\.listedBy: .*two rules/],
  [v2({ owner: ['org', 'org.id'] }), /owner: "org" is there twice, or has another key inside/],
  [v2({ namespaces: ['events{code}x'] }), /namespaces\.0: .*separator/],
  [v2({ scope: { scalar: ['orgId'] } }), /"scope" is of version 1.*"owner"/],
  [{ users: { keep: { role: null } } }, /users\.keep\.role: must be text, a number/],
  [{ version: 2 }, /owner: no rule names a tenant/],
  [{ owner: ['orgId'] }, /add "version": 2/],
  [{ version: '2' }, /version: must be the number 2/],
])('%j is refused, with the entry and the remedy', (profile, message) => {
  expect(refusalOf(profile)).toMatch(message);
});

const nested = times(100_000, () => 0).reduce((inner) => [inner], []);
const ladder = (count, parentsOf) =>
  v2({
    collections: Object.fromEntries(times(count, (at) => [`c${at}`, linkTo(...parentsOf(at))])),
  });

test.each([
  ['deep lists', v2({ owner: nested }), /owner(\.0)+: nested more than 16 deep/],
  ['a long list', v2({ owner: times(100_000, (at) => `f${at}`) }), /owner: has more than 5000/],
  [
    'a long list in version 1',
    { scope: { scalar: times(100_000, String) } },
    /scope\.scalar: has more/,
  ],
  ['a long path', v2({ owner: ['a.'.repeat(1_000_000)] }), /owner\.0: longer than 1000/],
  ['a long name', v2({ collections: { ['a'.repeat(1_000_000)]: 'global' } }), /longer than 1000/],
  ['many entries', ladder(100_000, () => ['org']), /more than 200000 values/],
  ['many faults', v2({ owner: times(5000, () => '$') }), /and 4990 more/],
  ['a long chain', ladder(20_000, (at) => [`c${at + 1}`]), /collections\.c0\.owner: .*200 steps/],
  ['links that keep forking', ladder(100, (at) => [`c${at + 1}`, `c${at + 2}`]), /different ways/],
])('a profile with %s is refused in a short message', (_, profile, message) => {
  const refusal = refusalOf(profile);
  expect(refusal).toMatch(message);
  expect(refusal.length).toBeLessThan(2000);
});

test.each([
  ['team', ['user', 'teams'], 'teams'],
  ['taem', ['team'], 'team'],
  ['team_member', ['teamMembers', 'teamMember'], 'teamMember'],
  ['company', ['companies'], 'companies'],
  ['organisatonId', ['organizationId'], 'organizationId'],
  ['ｔｅａｍ. ', ['team'], 'team'],
  ['log1', ['log2'], undefined],
  ['tag', ['tax'], undefined],
  ['posts', ['pages'], undefined],
])('the name nearest to %s among %j is %s', (written, names, nearest) => {
  expect(nearestName(written, names)).toBe(nearest);
});

describe('the JSON Schema', () => {
  const path = new URL('../../docs/profile.schema.json', import.meta.url);
  const read = async () => JSON.parse(await readFile(path, 'utf8'));

  test('is current (TENANTFLOW_UPDATE_SCHEMA=1 writes it anew)', async () => {
    if (process.env.TENANTFLOW_UPDATE_SCHEMA)
      await writeFile(path, `${JSON.stringify(profileJsonSchema(), null, 2)}\n`);
    expect(await read()).toEqual(profileJsonSchema());
  });

  test('takes what the reader takes, the examples of the docs too, and finds slips', async () => {
    const isValid = new Ajv({ allowUnionTypes: true }).compile(await read());
    const page = await readFile(new URL('tenancy-profile.md', path), 'utf8');
    const examples = [...page.matchAll(/```json\n(.*?)```/gs)].map(([, text]) => JSON.parse(text));
    expect(examples.length).toBeGreaterThan(0);
    for (const profile of [...examples, {}, ...times(12, (at) => profileOf(madeUpSchema(at)))])
      expect([isValid(asVersion2(parseProfile(profile))), isValid.errors]).toEqual([true, null]);
    expect(isValid(v2({ collections: { a: { onwer: [] } } }))).toBe(false);
    expect(isValid(v2({ namespaces: ['events'] }))).toBe(false);
  });
});
