import type { VNode } from 'preact';
import type { MigrationError, TenantProgress } from '../../../src/client/evolution.js';
import { PROGRESS_STATUSES, recordsLeft } from '../../../src/client/migration-standing.js';
import { ChoiceFilter, SearchFilter, useFilters } from '../data/filters.js';
import { Paged } from '../data/paged.js';
import { formatCount, inWords } from '../format.js';
import { pathTo } from '../paths.js';
import { InstanceLink } from '../registry/known-instances.js';
import { useSession } from '../session.js';
import { Empty } from '../ui/notice.js';
import { Card } from '../ui/page.js';
import { Meter, Status } from '../ui/status.js';
import { Table, type Column } from '../ui/table.js';
import { Ago } from '../ui/time.js';
import { plainWords } from '../words/plain-words.js';
import type { Subject } from './migration-status.js';

type Target = Pick<TenantProgress, 'instanceId' | 'tenantId' | 'tenantCode'>;

const TENANTS_ON_A_PAGE = 25;
const ERRORS_ON_A_PAGE = 10;
/** Fewer need no filters. */
const MANY_TENANTS = 10;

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
  const { api } = useSession();
  const { id, tenantCounts } = migration;
  const [filters] = useFilters();
  const status = PROGRESS_STATUSES.find((one) => one === filters.status);
  const search = filters.search?.trim() || undefined;
  const isFiltered = Boolean(status ?? search);
  return (
    <Card
      title="Progress by tenant"
      aside={
        (tenantCounts.total > MANY_TENANTS || isFiltered) && (
          <search class="row filters">
            <SearchFilter label="Search by code" />
            <ChoiceFilter
              name="status"
              label="Status"
              options={PROGRESS_STATUSES.map((one) => [one, inWords(one)])}
            />
          </search>
        )
      }
    >
      <Paged
        filter={{ status, search, order: 'attention', limit: TENANTS_ON_A_PAGE } as const}
        list={(query, call) => api.backgroundMigrations.tenants(id, query, call)}
        empty={<Empty title={isFiltered ? 'No tenant matches' : 'It has reached no tenant'} />}
      >
        {(rows) => <ProgressTable migration={migration} rows={rows} />}
      </Paged>
    </Card>
  );
}

function ProgressTable({ migration, rows }: Subject & { rows: TenantProgress[] }): VNode {
  return (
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
                <p class="muted">{plainWords(reason ?? '')}</p>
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
          title: 'Records left',
          class: 'number wide-only',
          cell: ({ records }) =>
            records ? formatCount(recordsLeft(records, migration.direction)) : '–',
        },
        {
          title: 'Batches',
          class: 'number wide-only',
          cell: ({ batches }) => formatCount(batches),
        },
      ]}
    />
  );
}

export function MigrationErrors({ id }: { id: string }): VNode {
  const { api } = useSession();
  return (
    <Card title="Errors">
      <Paged
        filter={{ order: 'attention', limit: ERRORS_ON_A_PAGE } as const}
        list={(query, call) => api.backgroundMigrations.errors(id, query, call)}
        empty={<Empty title="No errors" />}
      >
        {(errors) => <ErrorTable errors={errors} />}
      </Paged>
    </Card>
  );
}

function ErrorTable({ errors }: { errors: MigrationError[] }): VNode {
  return (
    <Table
      label="Errors"
      rows={errors}
      keyOf={keyOf}
      columns={[
        ...TARGET_COLUMNS,
        {
          title: 'Latest error',
          class: 'half',
          cell: ({ message, stack }) => (
            <>
              <p>{plainWords(message)}</p>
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
  );
}
