import { defineBackgroundMigration, fraction, postgres } from 'tenantflow/migrate';

// For a policy release in which one role is `replacedBy` another. Put the two in place of editor and
// contributor, as your memberships name them: the release's event has them in `replacedRoles`.
// replaced_role marks the memberships that were moved, so that a reversal leaves alone those who
// were given the new role by hand.
const OLD = `tenant_id = $1 AND role = 'editor'`;
const MOVED = `tenant_id = $1 AND role = 'contributor' AND replaced_role = 'editor'`;

const batchOf = (set: string, where: string) =>
  `UPDATE membership SET ${set} WHERE id = ANY (ARRAY(
     SELECT id FROM membership WHERE ${where} LIMIT $2 FOR UPDATE SKIP LOCKED))`;

export default defineBackgroundMigration({
  id: 'replace-system-role',
  team: 'identity',
  component: 'roles',
  description: 'Move memberships from the system role editor to contributor',
  introduced: '3.9',
  deprecated: '4.0',
  nonDestructive: false,
  store: postgres('directory'),

  async up({ sql, tenant, size }) {
    await sql.query(batchOf(`role = 'contributor', replaced_role = role`, OLD), [
      tenant.code,
      size,
    ]);
  },

  async down({ sql, tenant, size }) {
    await sql.query(batchOf(`role = replaced_role, replaced_role = NULL`, MOVED), [
      tenant.code,
      size,
    ]);
  },

  async progress({ sql, tenant, reverse }) {
    const { rows } = await sql.query(
      `SELECT (SELECT count(*)::int FROM membership WHERE ${MOVED}) AS migrated,
              (SELECT count(*)::int FROM membership WHERE ${OLD}) AS remaining`,
      [tenant.code],
    );
    return fraction(rows[0], reverse);
  },
});
