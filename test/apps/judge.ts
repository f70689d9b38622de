import { BSON } from 'mongodb';
import { TENANTS } from './drivers/cast.js';

/** What each application says of a wrong address or password. */
export const UNKNOWN_USER = /email or password provided is incorrect|Invalid email or password/;

const byKey = (a, b) => a.key.localeCompare(b.key);

/**
 * Each person tries to sign in. Members must see exactly their tenants, whole, and no word of
 * another. The rest must be unknown. Gives what each member saw, by address.
 */
export async function judge(ask, place, people) {
  const sights = {};
  for (const person of people) {
    const { email } = person;
    const own = place.tenants.filter(({ views }) => email in views);
    if (own.length === 0) {
      await expect(ask('signIn', place, person)).rejects.toThrow(UNKNOWN_USER);
      continue;
    }
    const seen = await ask('signIn', place, person).catch((cause) => {
      throw new Error(`${email} cannot use the application. ${cause.message}`);
    });
    expect({ email, tenants: seen.tenants.toSorted(byKey), strays: seen.strays }).toEqual({
      email,
      tenants: own.toSorted(byKey).map(({ key, name, handles, views }) => ({
        key,
        name,
        // A clone's slug and domain are for the job to choose.
        handles: handles ?? expect.any(Object),
        content: views[email],
      })),
      strays: [],
    });
    expectOwnHandles(seen.tenants);
    expect({ email, accounts: seen.accounts }).toEqual({ email, accounts: person.accounts });
    const strangers = TENANTS.filter((word) => !own.some((tenant) => tenant.word === word));
    expect(textBeyondOwnNotes(seen, person, place)).not.toMatch(new RegExp(strangers.join('|')));
    sights[email] = seen;
  }
  return sights;
}

/** Where a user wrote a preference, it stays with that user, even if its tenant has gone. */
function textBeyondOwnNotes(seen, { preferences = [] }, { isHome }) {
  const notes = isHome ? preferences.map(({ value }) => JSON.stringify(value)) : [];
  return notes.reduce((text, note) => text.replace(note, ''), JSON.stringify(seen));
}

function expectOwnHandles(tenants) {
  const handles = tenants.flatMap((tenant) => Object.values(tenant.handles));
  expect(handles).toEqual([...new Set(handles)]);
  // Both applications put these into URLs.
  for (const handle of handles) expect(handle).toMatch(/^[a-z0-9][a-z0-9.-]*$/);
}

/** Every document of the application, as text. */
export async function documentsOf({ db }) {
  const names = (await db.listCollections().toArray()).map(({ name }) => name).sort();
  const documents = [];
  for (const collection of names.filter((name) => !name.startsWith('_tenantflow_'))) {
    for await (const document of db.collection(collection).find().sort({ _id: 1 })) {
      documents.push({ collection, id: `${document._id}`, text: BSON.EJSON.stringify(document) });
    }
  }
  return documents;
}

/** The documents that hold a tenant's word, or the id of one of its documents. */
export async function tracesOf({ word, ids }, place) {
  const trace = new RegExp([word, ...ids].join('|'));
  return (await documentsOf(place)).filter(({ text }) => trace.test(text));
}
