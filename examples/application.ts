// The application's side of background/invoice-amount-cents.ts, between expand and contract.
import { bothFields, type Postgres } from 'tenantflow/migrate';

const amount = bothFields({
  from: 'amount',
  to: 'amount_cents',
  convert: (euros: string) => Math.round(Number(euros) * 100).toString(),
});

export default function invoices(sql: Postgres['sql']) {
  return {
    async setAmount(id: number, euros: string) {
      const both = amount.write(euros);
      await sql.query('UPDATE invoice SET amount = $2, amount_cents = $3 WHERE id = $1', [
        id,
        both.amount,
        both.amount_cents,
      ]);
    },

    async centsOf(id: number) {
      const { rows } = await sql.query('SELECT amount, amount_cents FROM invoice WHERE id = $1', [
        id,
      ]);
      return rows[0] && amount.read(rows[0]);
    },
  };
}
