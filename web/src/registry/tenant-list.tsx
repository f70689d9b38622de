import type { ComponentChildren, VNode } from 'preact';
import type { TenantFilter } from '../../../src/client/filters.js';
import type { Tenant } from '../../../src/client/registry.js';
import { Paged } from '../data/paged.js';
import { pathTo } from '../paths.js';
import { useSession } from '../session.js';
import { Status } from '../ui/status.js';
import { Table, type Column } from '../ui/table.js';
import { Ago } from '../ui/time.js';
import { InstanceLink } from './known-instances.js';

const COLUMNS: Column<Tenant>[] = [
  { title: 'Name', cell: ({ id, name }) => <a href={pathTo.tenant(id)}>{name}</a> },
  { title: 'Code', cell: ({ code }) => <code>{code}</code> },
  { title: 'Status', cell: (tenant) => <TenantStatus tenant={tenant} /> },
  {
    title: 'Instance',
    class: 'wide-only',
    cell: (tenant) => <InstanceLink id={tenant.instanceId} />,
  },
  {
    title: 'Registered',
    class: 'number wide-only',
    cell: (tenant) => <Ago at={tenant.createdAt} />,
  },
];

export function TenantList(props: { filter: TenantFilter; empty: ComponentChildren }): VNode {
  const { api } = useSession();
  return (
    <Paged {...props} list={(query, call) => api.tenants.list(query, call)}>
      {(tenants) => (
        <Table label="Tenants" rows={tenants} columns={COLUMNS} keyOf={({ id }) => id} />
      )}
    </Paged>
  );
}

export function TenantStatus({ tenant: { status, writeFrozen } }: { tenant: Tenant }): VNode {
  return <Status of={writeFrozen && status === 'active' ? 'frozen' : status} />;
}
