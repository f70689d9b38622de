import type { Profile } from '../profile/profile.js';
import type { Proposed } from './inspection.js';
import { some, subjectOf, suggestsActor, suggestsPeople, suggestsSecret } from './names.js';
import type { CollectionSummary, FieldSummary } from './summary.js';

type People = Pick<Profile, 'users' | 'sessions' | 'userReferences'>;

const SWITCHES = ['active', 'isActive', 'is_active', 'enabled', 'isEnabled', 'status', 'state'];

/** `collections` are those that tenants own, without their records. */
export function guessUsers(collections: readonly CollectionSummary[]): Proposed<People> {
  const proposed: Proposed<People> = {
    value: { users: null, sessions: null, userReferences: { fields: [], subtrees: [] } },
    guesses: [],
    warnings: [],
  };
  const { value, guesses } = proposed;

  const [users] = collections
    .filter((one) => addressOf(one) && likenessOf(one) > 0)
    .sort((a, b) => likenessOf(b) - likenessOf(a));
  if (users) {
    const address = addressOf(users)!;
    const credentials = secretsOf(users);
    const flag = SWITCHES.map((path) => users.fields.get(path)).find((field) => field?.onValue);
    const active = flag?.onValue ? { [flag.path]: flag.onValue } : {};
    value.users = { collection: users.name, email: address.path, active, keep: {}, credentials };
    const evidence = [
      `${address.addresses} of ${users.sampled} sampled documents have an address in ${address.path}.`,
      ...(credentials.length > 0 ? [`By name, credentials are in ${some(credentials)}.`] : []),
      flag ? `${flag.path} seems to say who is active.` : 'All of them count as active.',
    ];
    guesses.push({ setting: 'users', value: users.name, evidence: evidence.join(' ') });
  }

  // Sessions are never dumped, so the name is not enough: a conference has sessions too.
  const sessions = collections.find(
    (one) =>
      /^((user|login|auth) )?session$/.test(subjectOf(one.name)) &&
      (one.hasExpiry || secretsOf(one).length > 0),
  );
  if (sessions) {
    value.sessions = sessions.name;
    const evidence = `Its name, and its ${sessions.hasExpiry ? 'TTL index' : some(secretsOf(sessions))}. It will be left out of dumps.`;
    guesses.push({ setting: 'sessions', value: sessions.name, evidence });
  }

  const actors = collections
    .flatMap(({ fields }) => [...fields.values()])
    .filter(({ path, addresses }) => addresses > 0 && !path.includes('$'))
    .flatMap(({ path }) => path.split('.').find(suggestsActor) ?? []);
  value.userReferences.fields = [...new Set(actors)];
  if (actors.length > 0) {
    guesses.push({
      setting: 'userReferences.fields',
      value: value.userReferences.fields.join(', '),
      evidence: 'They hold addresses, and their names say who did something.',
    });
  }
  return proposed;
}

function addressOf({ fields, sampled }: CollectionSummary): FieldSummary | undefined {
  const candidates = [...fields.values()].filter(
    ({ path, addresses, repeats }) => addresses >= sampled / 2 && !repeats && !suggestsActor(path),
  );
  return candidates.find(({ path }) => /^e-?mail$/i.test(path)) ?? candidates[0];
}

function secretsOf({ fields }: CollectionSummary): string[] {
  const paths = [...fields.keys()].filter((path) => suggestsSecret(path) && !path.includes('$'));
  return paths.filter((path) => !paths.some((outer) => path.startsWith(`${outer}.`)));
}

function likenessOf(collection: CollectionSummary): number {
  const hasPassword = secretsOf(collection).some((path) => /passw|pwd/i.test(path));
  return (
    Number(suggestsPeople(collection.name)) +
    Number(subjectOf(collection.name) === 'user') +
    2 * Number(hasPassword)
  );
}
