import type { VNode } from 'preact';
import { useRoute } from 'preact-iso/router';
import type { Tenant } from '../../../src/client/registry.js';
import { Loaded } from '../data/loaded.js';
import { Paged } from '../data/paged.js';
import { useResource } from '../data/resource.js';
import { RecentJobs } from '../jobs/job-list.js';
import { useSession } from '../session.js';
import * as forms from '../start/job-forms.js';
import { StartButton } from '../start/start-button.js';
import { Empty } from '../ui/notice.js';
import { Card, Facts, Page } from '../ui/page.js';
import { Table } from '../ui/table.js';
import { Moment } from '../ui/time.js';
import { InstanceLink, useInstances } from './known-instances.js';
import { RetainedCopies } from './retained-copies.js';
import { TenantStatus } from './tenant-list.js';

export function TenantPage(): VNode {
  const { id = '' } = useRoute().params;
  const { api } = useSession();
  const tenant = useResource((call) => api.tenants.get(id, call), [id]);
  return <Loaded from={tenant}>{(loaded) => <TenantView tenant={loaded} />}</Loaded>;
}

function TenantView({ tenant }: { tenant: Tenant }): VNode {
  const { id, name, code, status, instanceId, customerId, createdAt } = tenant;
  return (
    <Page
      title={name}
      parent={{ name: 'Tenants', href: '/tenants' }}
      badges={<TenantStatus tenant={tenant} />}
      actions={
        <>
          {status === 'active' && <JobsForActive tenant={tenant} />}
          {status === 'provisioning' && <JobsForUnfinished tenant={tenant} />}
          {status === 'archived' && <JobsForArchived tenant={tenant} />}
        </>
      }
    >
      <Card>
        <div class="padded">
          <Facts
            layout="figures"
            of={{
              Code: code,
              Instance: <InstanceLink id={instanceId} />,
              Customer: customerId,
              Registered: <Moment at={createdAt} />,
              Id: <code>{id}</code>,
            }}
          />
        </div>
      </Card>
      <RecentJobs tenantId={id} />
      <RetainedCopies tenantId={id} />
      <Members tenantId={id} />
    </Page>
  );
}

function JobsForActive({ tenant }: { tenant: Tenant }): VNode | null {
  const instances = useInstances().data;
  if (!instances) return null;
  return (
    <>
      <StartButton form={forms.cloneForm(tenant, instances)} primary />
      <StartButton form={forms.copyForm(tenant, instances)} />
      <StartButton form={forms.moveForm(tenant, instances)} />
      <StartButton form={forms.dumpForm(tenant)} />
      <StartButton form={forms.verifyForm(tenant)} />
      <StartButton form={forms.deleteForm(tenant, instances)} />
    </>
  );
}

/** For one that an abandoned job has left. While its job runs, the API refuses the delete. */
function JobsForUnfinished({ tenant }: { tenant: Tenant }): VNode | null {
  const instances = useInstances().data;
  return instances ? <StartButton form={forms.deleteForm(tenant, instances)} /> : null;
}

function JobsForArchived({ tenant }: { tenant: Tenant }): VNode {
  const { api } = useSession();
  const filter = { type: 'tenant_delete', status: 'succeeded', dryRun: 'false' } as const;
  const deletes = useResource(
    (call) => api.jobs.list({ ...filter, tenantId: tenant.id }, call),
    [tenant.id],
  ).data?.items;
  return (
    <>
      {deletes?.[0] && <StartButton form={forms.restoreForm(tenant, deletes)} primary />}
      <StartButton form={forms.verifyForm(tenant)} />
    </>
  );
}

function Members({ tenantId }: { tenantId: string }): VNode {
  const { api } = useSession();
  return (
    <Card title="Members">
      <Paged
        filter={{ limit: 25 }}
        list={(page, call) => api.tenants.members(tenantId, page, call)}
        empty={<Empty title="No members are registered" />}
      >
        {(members) => (
          <Table
            label="Members"
            rows={members}
            columns={[
              { title: 'Address', cell: ({ email }) => email },
              { title: 'Role', cell: ({ role }) => role },
            ]}
          />
        )}
      </Paged>
    </Card>
  );
}
