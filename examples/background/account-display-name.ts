import { defineChange, mongoField } from 'tenantflow/migrate';

export default defineChange({
  id: 'account-display-name',
  team: 'accounts',
  component: 'directory',
  description: 'Rename account.name to displayName',
  introduced: '3.10',
  ...mongoField({
    collection: 'account',
    from: 'name',
    to: 'displayName',
    index: { key: { tenantId: 1, displayName: 1 } },
  }),
});
