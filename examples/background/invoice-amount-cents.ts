import { defineChange, postgresColumn } from 'tenantflow/migrate';

export default defineChange({
  id: 'invoice-amount-cents',
  team: 'billing',
  component: 'invoices',
  description: 'Keep invoice amounts in whole cents',
  introduced: '3.10',
  deprecated: '5.0',
  ...postgresColumn({
    service: 'billing',
    table: 'invoice',
    tenantColumn: 'tenant_id',
    from: 'amount',
    to: 'amount_cents',
    type: 'bigint',
    convert: 'amount * 100',
    revert: 'amount_cents / 100.0',
    index: ['tenant_id', 'amount_cents'],
    notNull: true,
  }),
});
