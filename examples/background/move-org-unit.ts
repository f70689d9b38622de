import { defineBackgroundMigration, fraction, postgres } from 'tenantflow/migrate';
import type { Batch, Postgres, Tenant } from 'tenantflow/migrate';

const FROM = 'company.sales.emea';
const TO = 'company.regions.emea';

// Batches keep each statement short. One transaction keeps readers from seeing half a tree.
async function move(
  { sql, tenant, size, signal }: Postgres & Batch<Tenant>,
  from: string,
  to: string,
) {
  const client = await sql.connect();
  try {
    await client.query('BEGIN');
    for (let moved = size; moved > 0;) {
      signal.throwIfAborted();
      const { rowCount } = await client.query(
        `UPDATE org_unit
         SET path = CASE WHEN path = $2 THEN $3 ELSE $3::ltree || subpath(path, nlevel($2)) END
         WHERE id = ANY (ARRAY(
           SELECT id FROM org_unit WHERE tenant_id = $1 AND path <@ $2::ltree LIMIT $4 FOR UPDATE))`,
        [tenant.code, from, to, size],
      );
      moved = rowCount ?? 0;
    }
    await client.query('COMMIT');
  } finally {
    // Closing the connection rolls back whatever was not committed.
    client.release(true);
  }
}

export default defineBackgroundMigration({
  id: 'move-org-unit',
  team: 'identity',
  component: 'org-units',
  description: `Move ${FROM}, with all below it, to ${TO}`,
  introduced: '3.9',
  nonDestructive: false,
  store: postgres('directory'),
  up: (batch) => move(batch, FROM, TO),
  down: (batch) => move(batch, TO, FROM),

  async progress({ sql, tenant, reverse }) {
    const { rows } = await sql.query(
      `SELECT (count(*) FILTER (WHERE path <@ $2::ltree))::int AS remaining,
              (count(*) FILTER (WHERE path <@ $3::ltree))::int AS migrated
       FROM org_unit WHERE tenant_id = $1`,
      [tenant.code, FROM, TO],
    );
    return fraction(rows[0], reverse);
  },
});
