import { defineBackgroundMigration, mongoField } from 'tenantflow/migrate';

export default defineBackgroundMigration({
  id: 'order-year',
  team: 'orders',
  component: 'reports',
  description: 'Store the year of each order',
  introduced: '3.9',
  ...mongoField({
    collection: 'order',
    from: 'placedAt',
    to: 'year',
    convert: (placedAt: Date) => placedAt.getUTCFullYear(),
  }),
});
