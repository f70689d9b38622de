import type { VNode } from 'preact';
import type { TenantStatus } from '../../../src/client/registry.js';
import { ChoiceFilter, SearchFilter, useFilters } from '../data/filters.js';
import { importForm } from '../start/job-forms.js';
import { StartButton } from '../start/start-button.js';
import { Empty } from '../ui/notice.js';
import { Card, Page } from '../ui/page.js';
import { RegisterTenant } from './admin-actions.js';
import { InstanceFilter, useInstances } from './known-instances.js';
import { TenantList } from './tenant-list.js';

const STATUSES: Record<TenantStatus, string> = {
  active: 'Active',
  provisioning: 'Provisioning',
  archived: 'Archived',
};

export function TenantsPage(): VNode {
  const instances = useInstances().data;
  const [filters] = useFilters();
  const status = (Object.keys(STATUSES) as TenantStatus[]).find((one) => one === filters.status);
  const search = filters.search?.trim() || undefined;
  const { instanceId } = filters;
  const empty =
    (search ?? status ?? instanceId) ? (
      <Empty title="No tenant matches">
        <a href="/tenants">Clear the filters</a>
      </Empty>
    ) : (
      <Empty title="No tenants yet">
        An admin registers an <a href="/instances">instance</a>, and then discovers its tenants.
      </Empty>
    );

  return (
    <Page
      title="Tenants"
      lead="Open one to clone, copy, dump, move or delete it."
      actions={
        instances && (
          <>
            <RegisterTenant />
            <StartButton form={importForm(instances, instanceId)} primary />
          </>
        )
      }
    >
      <search class="row filters">
        <SearchFilter label="Search by name or code" />
        <ChoiceFilter name="status" label="Status" options={Object.entries(STATUSES)} />
        <InstanceFilter />
      </search>
      <Card>
        <TenantList filter={{ search, status, instanceId, limit: 25 }} empty={empty} />
      </Card>
    </Page>
  );
}
