// The tenants and people that both applications write. A tenant's word is in all of its text.

export const TENANTS = ['acme', 'globex', 'initech'];

/** Belongs to the first two tenants, with another role in each. */
export const SHARED = { name: 'Sam', email: 'sam@both.test', password: 'the password of sam' };

/** Has an account in the tutorial's staging database, and no tenant. */
export const TESTER = {
  name: 'Tess',
  email: 'tester@staging.test',
  password: 'the password of tess',
};

export function staffOf(word) {
  const person = (job) => ({
    name: `${job} of ${word}`,
    email: `${job}@${word}.test`,
    password: `the password of the ${word} ${job}`,
  });
  return { owner: person('owner'), writer: person('writer'), newcomer: person('newcomer') };
}

export function sortedBy(field, rows) {
  return rows.toSorted((a, b) => String(a[field]).localeCompare(String(b[field])));
}
