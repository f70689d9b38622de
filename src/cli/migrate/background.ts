import type { BackgroundMigration, TenantProgress } from '../../client/evolution.js';
import { describeLeft, describeTenants, recordsLeft } from '../../client/migration-standing.js';
import { table, type Cell } from '../../terminal/table.js';
import { printable } from '../../terminal/text.js';
import { findInstance, instanceNames, WHOLE_PAGES } from '../client/names.js';
import type { Session } from '../client/session.js';

const LONGEST_REASON = 80;

export interface ShowFlags {
  status?: TenantProgress['status'];
  instance?: string;
  search?: string;
  limit: number;
}

export async function list({ api, output }: Session): Promise<void> {
  const migrations = await (await api.backgroundMigrations.list({ view: 'summary' })).all();
  const head = ['Migration', 'Status', 'Progress', 'Data left'];
  const rows = migrations.map((one) => [
    one.id,
    statusOf(one),
    describeTenants(one),
    describeLeft(one),
  ]);
  output.result(migrations, () =>
    rows.length > 0
      ? table(head, rows)
      : 'No background migrations. Workers read them from TENANTFLOW_MIGRATIONS_DIR when they start.',
  );
}

export async function show(session: Session, id: string, flags: ShowFlags): Promise<void> {
  const { api, output } = session;
  const { status, instance, search, limit } = flags;
  const migration = await api.backgroundMigrations.get(id, { view: 'summary' });
  const page = await api.backgroundMigrations.tenants(id, {
    status,
    search,
    instanceId: instance === undefined ? undefined : (await findInstance(session, instance)).id,
    order: 'attention',
    limit: Math.min(limit + 1, WHOLE_PAGES.limit),
  });
  const found: TenantProgress[] = [];
  for await (const tenant of page) if (found.push(tenant) > limit) break;
  const tenants = found.slice(0, limit);

  const nameOf = await instanceNames(session);
  const head = ['Tenant', 'Instance', 'Status', 'Migrated', 'Records left', 'Why'];
  const row = ({
    tenantCode,
    instanceId,
    status,
    progress,
    records,
    reason,
  }: TenantProgress): Cell[] => [
    tenantCode ?? 'all',
    nameOf(instanceId),
    status,
    progress === null ? '' : `${Math.floor(progress * 100)}%`,
    records && recordsLeft(records, migration.direction),
    reason && reason.length > LONGEST_REASON ? `${reason.slice(0, LONGEST_REASON)}...` : reason,
  ];
  output.result({ ...migration, tenants }, () =>
    [
      ...factsOf(migration).map(printable),
      tenants.length > 0 ? table(head, tenants.map(row), { right: ['Migrated'] }) : 'No tenants.',
    ].join('\n'),
  );
  if (found.length > limit) output.note('There are more tenants. --limit lists more.');
}

function factsOf(migration: BackgroundMigration): string[] {
  const facts = {
    Migration: `${migration.id}: ${migration.description}`,
    Status: [statusOf(migration), migration.reason].filter(Boolean).join('. '),
    Progress: describeTenants(migration),
    'Data left': describeLeft(migration),
  };
  return [
    ...Object.entries(facts).map(([label, value]) => `${label.padEnd(11)}${value}`),
    ...migration.upgradeWarnings.map((warning) => `Warning: ${warning}`),
  ];
}

function statusOf({ status, direction }: BackgroundMigration): string {
  return direction === 'down' && status !== 'reversed' ? `${status}, in reverse` : status;
}
