// Makes up how an application marks its tenants, and the profile that says so.
//
//   org ← project ← task ← comment ← reaction        the chain ends at the schema's depth
//   org ← note                                       its key is in another form in each document
//   user ← account (needed to sign in), preference   users are members in one of six ways
//   lock → user, project
import fc from 'fast-check';
import { idFormsOf, referenceFormsOf } from './ids.js';

const KEY_KINDS = ['word', 'objectId', 'uuid', 'integer', 'generated'];
const ID_KINDS = ['objectId', 'uuid', 'generated', 'integer'];
const MEMBERSHIPS = ['list', 'rows', 'map', 'nested', 'collection', 'record'];
const CHAIN = ['project', 'task', 'comment', 'reaction'];

const oneOf = (values) => fc.constantFrom(...values);

/** How one collection's ids look, at which field others find them, and how they refer to them. */
const ids = (kinds) =>
  oneOf(kinds).chain((kind) =>
    fc.record({
      kind: fc.constant(kind),
      style: fc.nat(3),
      form: oneOf(idFormsOf(kind)),
      field: oneOf(kind === 'generated' || kind === 'word' ? ['_id', 'id'] : ['_id']),
      referenceForms: fc.array(oneOf(referenceFormsOf(kind)), { minLength: 1, maxLength: 2 }),
    }),
  );

/** Any few in a row differ in their kind of key and of membership. */
export function madeUpSchema(seed) {
  const schema = fc.record({
    seed: fc.constant(seed),
    membership: fc.constant(MEMBERSHIPS[seed % MEMBERSHIPS.length]),
    org: ids([KEY_KINDS[seed % KEY_KINDS.length]]),
    user: ids(ID_KINDS),
    chain: fc.array(ids(ID_KINDS), { minLength: 1, maxLength: CHAIN.length }),
    // For each tenant. From a hundred on, the engine asks which forms are in use.
    projects: fc.constant(seed % 20 === 0 ? 110 : 2),
    hasIdsInText: fc.boolean(),
    subject: oneOf(['first', 'second', 'third']),
    cloneInto: oneOf(['same database', 'same database, reusing users', 'empty database']),
  });
  const [drawn] = fc.sample(fc.noBias(schema), { seed, numRuns: 1 });
  const chain = drawn.chain.map((one, level) => ({ ...one, name: CHAIN[level] }));
  return {
    ...drawn,
    chain,
    org: { ...drawn.org, name: 'org' },
    user: { ...drawn.user, name: 'user' },
  };
}

export function describeSchema({ seed, org, user, membership, chain, cloneInto }) {
  const shown = ({ name, kind, form, field, referenceForms }) =>
    `${name}.${field} ${kind} ${form} as ${referenceForms.join('+')}`;
  return `schema ${seed}: ${membership}; ${[org, user, ...chain].map(shown).join('; ')}; ${cloneInto}`;
}

export function profileOf({ org, user, membership, chain }) {
  const keyOf = ({ field }) => (field === '_id' ? {} : { key: field });
  const linkTo = (parent) => ({ path: `${parent.name}Id`, to: [parent.name], ...keyOf(parent) });
  const memberRule = {
    list: { path: 'orgIds', as: 'list' },
    rows: 'orgs.org',
    map: { path: 'roles', as: 'map' },
    nested: { path: 'groups', as: 'nested' },
    collection: { listedBy: 'member', path: 'userId', ...keyOf(user) },
    record: { listedBy: 'org', path: 'members.user', ...keyOf(user) },
  }[membership];
  const children = chain.slice(1).map(({ name }, at) => [name, { owner: [linkTo(chain[at])] }]);
  const pointers = {
    user: [
      ...['account', 'preference', 'lock'].map((name) => `${name}.userId`),
      ...({ collection: ['member.userId'], record: ['org.members.user'] }[membership] ?? []),
    ],
    project: ['lock.projectId'],
  };
  const references = [user, ...chain].flatMap(({ name, kind }, at) => {
    const fromChild = at > 0 && chain[at] ? [`${chain[at].name}.${name}Id`] : [];
    return kind === 'integer' ? [[name, [...(pointers[name] ?? []), ...fromChild]]] : [];
  });
  return {
    version: 2,
    tenants: { collection: 'org', key: org.field, name: 'name' },
    owner: ['orgId'],
    users: { collection: 'user' },
    collections: {
      user: { owner: [memberRule] },
      account: { owner: [linkTo(user)], signIn: true },
      preference: { owner: [linkTo(user)] },
      lock: { owner: [linkTo(chain[0]), linkTo(user)] },
      ...Object.fromEntries(children),
      currency: 'global',
    },
    references: Object.fromEntries(references),
  };
}

/** The profile once for each of its rules, without that rule. */
export function withOneRuleLess(profile) {
  const ofCollections = Object.entries(profile.collections).flatMap(([name, entry]) =>
    (entry.owner ?? []).map((rule) => {
      const rest = entry.owner.filter((other) => other !== rule);
      const changed = { ...entry, owner: rest.length > 0 ? rest : undefined };
      const collections = { ...profile.collections, [name]: changed };
      return { lacks: `${name} ${rule.path ?? rule}`, profile: { ...profile, collections } };
    }),
  );
  return [{ lacks: 'orgId', profile: { ...profile, owner: [] } }, ...ofCollections];
}
