// Three tenants' data in a made-up schema, with a record of whose each document truly is.
import { hash } from 'node:crypto';
import { BSON } from 'mongodb';
import { drawId, referenceFormsOf, stored } from './ids.js';

const TENANTS = ['first', 'second', 'third'];
/** In the order in which each user joined. */
const USERS = [['first'], ['second'], ['third'], ['second', 'first'], ['first', 'third', 'second']];
const PLAIN_IDS = { kind: 'objectId', form: 'plain', field: '_id' };

/**
 * Each entry stands for one document: `{ collection, label, owners, id, write }`. `write` gives its
 * bytes, as a view of the world has them:
 *
 *   idOf(entry)       the id that the entry has
 *   tenantsOf(user)   the records of the tenants that the user is in
 *   nameOf(org)       the tenant's name
 */
export function madeUpWorld(schema) {
  const { org, user, chain, membership, seed } = schema;
  let draws = 0;
  const below = (limit) => hash('md5', `${seed}/${draws++}`, 'buffer').readUInt32LE() % limit;
  const pick = (values) => values[below(values.length)];
  const entries = [];

  function add(collection, ids, owners, fieldsOf, facts = {}) {
    const count = entries.filter((one) => one.collection === collection).length;
    const label = `${collection} number ${count}`;
    const entry = { collection, label, owners, ids, id: drawId(ids, below, count), ...facts };
    // Where others point to `id`, the `_id` is one that nothing points to.
    if (ids.field === 'id') entry.row = { ids: PLAIN_IDS, id: drawId(PLAIN_IDS, below, count) };
    entry.write = (view, self) =>
      BSON.serialize({
        ...(entry.row && { _id: stored('objectId', view.idOf(entry.row), 'plain') }),
        [ids.field]: stored(ids.kind, view.idOf(self), ids.form),
        label,
        ...fieldsOf(view, self),
      });
    entries.push(entry);
    return entry;
  }

  const reference = (view, to, form) => stored(to.ids.kind, view.idOf(to), form, to.collection);

  function addChild(collection, ids, owners, parents, facts = {}) {
    const forms = parents.map((parent) => facts.form ?? pick(parent.ids.referenceForms));
    const fieldsOf = (view) => ({
      ...Object.fromEntries(
        parents.map((to, at) => [`${to.collection}Id`, reference(view, to, forms[at])]),
      ),
      ...(facts.mentions && mentionsOf(view, parents[0])),
    });
    return add(collection, ids, owners, fieldsOf, facts);
  }

  const [keyForm, userForm] = [pick(org.referenceForms), pick(user.referenceForms)];
  const users = [];
  const orgs = TENANTS.map((tenant) =>
    add('org', org, [tenant], (view, self) => {
      const members = users
        .filter(({ owners }) => owners.includes(tenant))
        .map((one) => ({ user: reference(view, one, userForm), role: `role in ${tenant}` }));
      return { name: view.nameOf(self) ?? tenant, ...(membership === 'record' && { members }) };
    }),
  );
  const orgOf = (tenant) => orgs[TENANTS.indexOf(tenant)];

  function membershipsOf(view, self) {
    const tenants = view.tenantsOf(self);
    const key = (one) => reference(view, one, keyForm);
    const role = ({ owners }) => `role in ${owners[0]}`;
    return {
      list: { orgIds: tenants.map(key) },
      rows: { orgs: tenants.map((one) => ({ org: key(one), role: role(one) })) },
      map: { roles: new Map(tenants.map((one) => [view.idOf(one), role(one)])) },
      nested: { groups: tenants.map((one) => [key(one)]) },
    }[membership];
  }

  for (const [at, owners] of USERS.entries()) {
    const fieldsOf = (view, self) => ({
      email: `u${at}@example.com`,
      ...membershipsOf(view, self),
    });
    const person = add('user', user, owners, fieldsOf);
    users.push(person);
    addChild('account', PLAIN_IDS, owners, [person], { person });
    addChild('preference', PLAIN_IDS, owners, [person], { person });
    for (const tenant of membership === 'collection' ? owners : [])
      addChild('member', PLAIN_IDS, [tenant], [orgOf(tenant), person]);
  }

  // Tenants take turns, so that their counters interleave.
  let parents = Array(schema.projects).fill(orgs).flat();
  for (const level of chain) {
    const chosen = level.name === 'project' ? parents : [...parents.slice(3), pick(parents)];
    parents = chosen.map((parent) =>
      addChild(level.name, level, parent.owners, [parent], { mentions: schema.hasIdsInText }),
    );
  }
  for (const project of entries.filter(({ collection }) => collection === 'project')) {
    const person = pick(users.filter(({ owners }) => owners.includes(project.owners[0])));
    addChild('lock', PLAIN_IDS, project.owners, [project, person], { lockedBy: person });
  }
  const keyForms = [...new Set([...referenceFormsOf(org.kind), 'text'])];
  for (const one of [...orgs, ...orgs])
    addChild('note', PLAIN_IDS, one.owners, [one], { form: pick(keyForms) });
  add('currency', { ...PLAIN_IDS, kind: 'integer' }, [], () => ({ digits: 2 }));

  const view = { idOf: ({ id }) => id, tenantsOf: ({ owners }) => owners.map(orgOf), nameOf() {} };
  // A new code may not begin with a sign.
  const newKey = drawId(org, below, TENANTS.length).replace(/^[-_]/, 'x');
  return { entries, view, orgOf, newKey };
}

/** A long id may also stand inside text, and as a field name. */
function mentionsOf(view, entry) {
  if (entry.ids.kind === 'integer' || entry.ids.kind === 'word') return {};
  return { html: `<a href="/see/${view.idOf(entry)}">`, ranks: { [view.idOf(entry)]: 'top' } };
}

/** With no link to its project, a lock is its user's, like a preference. */
export function withLocksOfUsers(world) {
  const entries = world.entries.map((one) =>
    one.lockedBy ? { ...one, person: one.lockedBy, owners: one.lockedBy.owners } : one,
  );
  return { ...world, entries };
}
