// A small application that the default profile knows nothing of.
import { newDatabase } from '../engine/engine.js';

export const PROFILE = {
  version: 2,
  tenants: { collection: 'org', name: 'name' },
  owner: ['orgId'],
};
export const CORRECTED = { ...PROFILE, collections: { mention: { owner: ['about'] } } };

/** PROFILE misses each tenant's one mention. */
export function newNotesApp([acme, globex], options = {}) {
  const data = {
    org: [
      { _id: acme, name: 'Acme', apiKey: 'key of acme' },
      { _id: globex, name: 'Globex', apiKey: 'key of globex' },
    ],
    note: [acme, acme, globex].map((orgId) => ({ orgId })),
    mention: [{ about: acme }, { about: globex }],
    country: [{ name: 'Norway' }],
  };
  return newDatabase(data, options);
}
