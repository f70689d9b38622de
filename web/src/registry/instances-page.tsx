import type { VNode } from 'preact';
import type { Instance } from '../../../src/client/registry.js';
import { matches, SearchFilter, useFilters } from '../data/filters.js';
import { Loaded } from '../data/loaded.js';
import { Empty } from '../ui/notice.js';
import { Card, Page } from '../ui/page.js';
import { Table, type Column } from '../ui/table.js';
import { RegisterInstance } from './admin-actions.js';
import { InstanceStatus } from './instance-lifetime.js';
import { InstanceLink, useInstances } from './known-instances.js';

const COLUMNS: Column<Instance>[] = [
  { title: 'Name', cell: ({ id }) => <InstanceLink id={id} /> },
  { title: 'Region', cell: ({ region }) => region },
  { title: 'Status', cell: (instance) => <InstanceStatus instance={instance} /> },
  {
    title: 'Database',
    class: 'wide-only',
    cell: ({ databaseName }) => <code>{databaseName}</code>,
  },
  { title: 'Other stores', class: 'wide-only', cell: (one) => one.serviceNames.join(', ') || '–' },
  { title: 'Version', class: 'number', cell: ({ appVersion }) => appVersion ?? '–' },
];

export function InstancesPage(): VNode {
  const [{ search }] = useFilters();
  return (
    <Page
      title="Instances"
      lead="Each is one MongoDB database, which its tenants share."
      actions={<RegisterInstance />}
    >
      <search class="row filters">
        <SearchFilter label="Search by name or region" />
      </search>
      <Card>
        <Loaded from={useInstances()}>
          {(all) => {
            const found = all.filter(({ name, region }) => matches(search, name, region));
            if (all.length === 0) {
              return <Empty title="No instances yet">An admin can register the first.</Empty>;
            }
            if (found.length === 0) return <Empty title="No instance matches" />;
            return (
              <Table label="Instances" rows={found} columns={COLUMNS} keyOf={({ id }) => id} />
            );
          }}
        </Loaded>
      </Card>
    </Page>
  );
}
