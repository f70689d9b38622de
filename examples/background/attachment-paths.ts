import { defineChange, s3Prefix } from 'tenantflow/migrate';

export default defineChange({
  id: 'attachment-paths',
  team: 'documents',
  component: 'attachments',
  description: 'Move uploads to the attachments path',
  introduced: '3.10',
  compatibilityDays: 365,
  ...s3Prefix({
    service: 'files',
    from: 'tenants/{code}/uploads/',
    to: 'tenants/{code}/attachments/',
    expireAfterDays: 30,
  }),
});
