import { defineChange, keyValuePrefix, lmdb } from 'tenantflow/migrate';

export default defineChange({
  id: 'preferences-json',
  team: 'accounts',
  component: 'preferences',
  description: "Turn each user's language into a JSON record of preferences",
  introduced: '3.10',
  ...keyValuePrefix({
    store: lmdb('preferences'),
    from: 'language/{code}/',
    to: 'preferences/{code}/',
    convert: (language) => Buffer.from(JSON.stringify({ language: language.toString() })),
    revert: (record) => Buffer.from(JSON.parse(record.toString()).language),
  }),
});
