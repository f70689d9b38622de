import type { VNode } from 'preact';
import type { MigrationError, TenantProgress } from '../../../src/client/evolution.js';
import { matches, SearchFilter, useFilters } from '../data/filters.js';
import { formatCount } from '../format.js';
import { pathTo } from '../paths.js';
import { InstanceLink } from '../registry/known-instances.js';
import { Empty } from '../ui/notice.js';
import { Card } from '../ui/page.js';
import { Meter, Status } from '../ui/status.js';
import { Table, type Column } from '../ui/table.js';
import { Ago } from '../ui/time.js';
import type { Subject } from './migration-status.js';

type Target = Pick<TenantProgress, 'instanceId' | 'tenantId' | 'tenantCode'>;

/** Among thousands of tenants, those that need someone come first. */
const ORDER: TenantProgress['status'][] = [
  'failed',
  'stalled',
  'deferred',
  'running',
  'pending',
  'done',
];

const keyOf = ({ instanceId, tenantId }: Target): string => `${instanceId} ${tenantId}`;

const TARGET_COLUMNS: Column<Target>[] = [
  {
    title: 'Tenant',
    cell: ({ tenantId, tenantCode }) =>
      tenantId ? <a href={pathTo.tenant(tenantId)}>{tenantCode}</a> : 'All',
  },
  {
    title: 'Instance',
    class: 'wide-only',
    cell: ({ instanceId }) => <InstanceLink id={instanceId} />,
  },
];

export function TenantProgressList({ migration }: Subject): VNode {
  const { tenants = [] } = migration;
  const [{ search }] = useFilters();
  const rows = tenants
    .filter(({ tenantCode }) => matches(search, tenantCode))
    .sort((a, b) => ORDER.indexOf(a.status) - ORDER.indexOf(b.status));
  return (
    <Card
      title="Progress by tenant"
      aside={(tenants.length > 10 || search) && <SearchFilter label="Search by code" />}
    >
      {rows.length === 0 && (
        <Empty title={search ? 'No tenant matches' : 'It has reached no tenant'} />
      )}
      <Table
        label="Progress by tenant"
        rows={rows}
        keyOf={keyOf}
        columns={[
          ...TARGET_COLUMNS,
          {
            title: 'Status',
            cell: ({ status, reason }) => (
              <>
                <Status of={status} />
                {reason !== migration.reason && status !== 'failed' && (
                  <p class="muted">{reason}</p>
                )}
              </>
            ),
          },
          {
            title: 'Migrated',
            cell: ({ progress, status, tenantCode }) =>
              progress === null ? (
                <span class="muted">Not counted yet</span>
              ) : (
                <Meter percent={progress * 100} status={status} label={tenantCode ?? 'All'} />
              ),
          },
          {
            title: 'Batches',
            class: 'number wide-only',
            cell: ({ batches }) => formatCount(batches),
          },
        ]}
      />
    </Card>
  );
}

export function MigrationErrors({ errors }: { errors: MigrationError[] }): VNode | null {
  if (errors.length === 0) return null;
  return (
    <Card title="Errors">
      <Table
        label="Errors"
        rows={errors.toSorted((a, b) => Number(a.resolved) - Number(b.resolved))}
        keyOf={keyOf}
        columns={[
          ...TARGET_COLUMNS,
          {
            title: 'Latest error',
            class: 'half',
            cell: ({ message, stack }) => (
              <>
                <p>{message}</p>
                {stack && (
                  <details>
                    <summary>Stack</summary>
                    <pre class="muted">{stack}</pre>
                  </details>
                )}
              </>
            ),
          },
          {
            title: 'Status',
            cell: (one) => <Status of={one.resolved ? 'resolved' : 'unresolved'} />,
          },
          { title: 'Times', class: 'number wide-only', cell: ({ count }) => formatCount(count) },
          { title: 'Last seen', class: 'number wide-only', cell: ({ at }) => <Ago at={at} /> },
        ]}
      />
    </Card>
  );
}
