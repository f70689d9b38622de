// Who are the users, and what do they need to sign in?
import { textOf } from '../../bson/edit.js';
import { BsonType } from '../../bson/walker.js';
import { wordsOf } from '../ids/mentions.js';
import { foldAddress } from '../plan/users.js';
import { parentsOfRule, type Draft } from './draft.js';
import type { Link } from './links.js';
import {
  hasWord,
  setOf,
  some,
  subjectOf,
  suggestsActor,
  suggestsPeople,
  suggestsSecret,
} from './names.js';
import { idsOf, type CollectionSummary, type FieldSummary } from './summary.js';

const SWITCHES = ['active', 'isActive', 'is_active', 'enabled', 'isEnabled', 'status', 'state'];
const CREDENTIALS = setOf('hash bcrypt session credential passkey mfa recovery backup');
const SIGN_IN = setOf('account credential identity passkey authenticator password auth factor mfa');
const SECRET_TYPES: number[] = [
  BsonType.string,
  BsonType.binary,
  BsonType.document,
  BsonType.array,
];

export function findUsers(
  collections: readonly CollectionSummary[],
): CollectionSummary | undefined {
  const likenessOf = (one: CollectionSummary): number =>
    Number(suggestsPeople(one.name)) +
    3 * Number(/^((app|auth|asp net|identity) )?user$/.test(subjectOf(one.name))) +
    2 * Number(credentialsOf(one).some((path) => /passw|pwd/i.test(path)));
  return collections
    .filter((one) => likenessOf(one) >= (addressOf(one) ? 1 : 3))
    .sort((a, b) => likenessOf(b) - likenessOf(a))[0];
}

/** Sessions are never dumped, so that word alone is not enough: a conference has sessions too. */
export function areSessions(collection: CollectionSummary): boolean {
  const { name, hasExpiry, fields } = collection;
  const subject = subjectOf(name);
  if (/^((user|login|auth) session|refresh token)$/.test(subject)) return true;
  const isSign = (path: string): boolean => suggestsSecret(path) || /^_?expir/i.test(path);
  return subject === 'session' && (hasExpiry || [...fields.keys()].some(isSign));
}

export function guessUsers(draft: Draft, users: CollectionSummary): void {
  const address = addressOf(users);
  const credentials = credentialsOf(users);
  const flag = SWITCHES.map((path) => users.fields.get(path)).find((field) => field?.onValue);
  draft.settings.users = {
    collection: users.name,
    email: address?.path,
    active: flag && { [flag.path]: flag.onValue! },
    credentials: credentials[0] ? credentials : undefined,
  };
  const evidence = [
    address
      ? `${address.documents} of ${users.sampled} sampled documents have an address in ${address.path}.`
      : 'No address was seen.',
    ...(credentials[0] ? [`By name, credentials are in ${some(credentials)}.`] : []),
    flag ? `${flag.path} seems to say who is active.` : 'All of them count as active.',
  ];
  draft.explain('users', users.name, evidence.join(' '));
}

export function guessSessions(draft: Draft, sessions: readonly CollectionSummary[]): void {
  const names = sessions.map(({ name }) => name);
  if (names.length > 0) draft.settings.sessions = names[1] ? names : names[0];
  for (const name of names) {
    draft.explain(
      'sessions',
      name,
      'By its name, and any token or expiry. It will be left out of dumps.',
    );
  }
}

/** For a collection that is not one of sessions. */
export function guessSignIn(draft: Draft, collection: CollectionSummary): void {
  const { name, fields } = collection;
  const parents = draft.rulesOf(name).map(parentsOfRule);
  if (parents.join() !== draft.settings.users?.collection) return;
  const signs = [...fields.keys()].filter((path) =>
    /passw|pwd|provider|public_?key|otp/i.test(path),
  );
  const isNamed = hasWord(name, SIGN_IN) && credentialsOf(collection).length > 0;
  if (signs.length === 0 && !isNamed) return;
  const held = some(signs[0] ? signs : credentialsOf(collection));
  draft.entryOf(name).signIn = `It belongs to a user, and holds ${held}.`;
}

/**
 * Where a user map must replace addresses: in `createdBy` and the like, where a rule reads one,
 * and where users' addresses were seen again.
 */
export function guessUserReferences(
  draft: Draft,
  owned: readonly CollectionSummary[],
  links: readonly Link[],
): void {
  const { users } = draft.settings;
  const actors = owned
    .flatMap(({ fields }) => [...fields.values()])
    .filter(({ addresses }) => addresses > 0)
    .flatMap(({ path }) => path.split('.').find(suggestsActor) ?? []);
  const pointers = links
    .filter(
      ({ from, target, key }) =>
        owned.includes(from) && target.name === users?.collection && key === users.email,
    )
    .map(({ field }) => field.path);
  const fields = [...new Set([...actors, ...pointers, ...repeatingAddresses(draft, owned)])];
  if (fields.length === 0) return;
  draft.settings.userReferences = { fields };
  draft.explain(
    'userReferences.fields',
    fields.join(', '),
    "They hold users' addresses, or hold addresses and are named for users.",
  );
}

/** Such as an invitation's. A unique field is passed over, since a map may make two values one. */
function repeatingAddresses(draft: Draft, owned: readonly CollectionSummary[]): string[] {
  const { collection, email = '' } = draft.settings.users ?? {};
  const addressesIn = (field: FieldSummary | undefined): string[] =>
    field?.addresses ? idsOf(field).map((value) => foldAddress(textOf(value) ?? '')) : [];
  const users = owned.find(({ name }) => name === collection);
  const known = new Set(addressesIn(users?.fields.get(email)));
  return owned
    .filter((one) => one !== users)
    .flatMap(({ fields, uniqueIndexes }) =>
      [...fields.values()].filter(({ path }) => !uniqueIndexes.flat().includes(path)),
    )
    .filter((field) => addressesIn(field).some((address) => known.has(address)))
    .map(({ path }) => path);
}

function addressOf({ fields, sampled }: CollectionSummary): FieldSummary | undefined {
  const candidates = [...fields.values()].filter(
    ({ path, addresses }) => addresses >= sampled / 2 && !suggestsActor(path),
  );
  const isMail = ({ path }: FieldSummary): boolean => /mail/i.test(path) && !/normal/i.test(path);
  return (
    candidates.find(({ path }) => /^e-?mail$/i.test(path)) ??
    candidates.find(isMail) ??
    candidates[0]
  );
}

function credentialsOf({ fields }: CollectionSummary): string[] {
  const paths = [...fields.values()]
    .filter(({ types }) => SECRET_TYPES.some((type) => types.has(type)))
    .map(({ path }) => path)
    .filter((path) => suggestsSecret(path) || hasWord(path, CREDENTIALS))
    .filter((path) => !/^(at|email|mail)$/.test(wordsOf(path).at(-1)!));
  return paths.filter((path) => !paths.some((outer) => path.startsWith(`${outer}.`)));
}
