import type { VNode } from 'preact';
import { useRoute } from 'preact-iso/router';
import type { Instance } from '../../../src/client/registry.js';
import { Loaded } from '../data/loaded.js';
import { useResource } from '../data/resource.js';
import { InspectionCard } from '../inspection/inspection-card.js';
import { RecentJobs } from '../jobs/job-list.js';
import { useSession } from '../session.js';
import { importForm, replaceForm } from '../start/job-forms.js';
import { StartButton } from '../start/start-button.js';
import { Empty } from '../ui/notice.js';
import { Card, Facts, Page } from '../ui/page.js';
import { Moment } from '../ui/time.js';
import { EditInstance } from './admin-actions.js';
import { DiscoverTenants } from './discover-tenants.js';
import { CloseInstance, InstanceStatus, RemoveInstance } from './instance-lifetime.js';
import { InstanceLink, useInstances } from './known-instances.js';
import { TenantList } from './tenant-list.js';

export function InstancePage(): VNode {
  const { id = '' } = useRoute().params;
  const { api } = useSession();
  const instance = useResource((call) => api.instances.get(id, call), [id]);
  return <Loaded from={instance}>{(loaded) => <InstanceView instance={loaded} />}</Loaded>;
}

function InstanceView({ instance }: { instance: Instance }): VNode {
  const instances = useInstances().data;
  const { id, name, status, replacedBy, closingAt } = instance;
  return (
    <Page
      title={name}
      parent={{ name: 'Instances', href: '/instances' }}
      badges={<InstanceStatus instance={instance} />}
      actions={
        <>
          {status === 'active' && instances && (
            <>
              <EditInstance instance={instance} />
              {!closingAt && <DiscoverTenants instance={instance} />}
              {!closingAt && <StartButton form={importForm(instances, id)} />}
              <StartButton form={replaceForm(instance, instances)} />
              <CloseInstance instance={instance} />
            </>
          )}
          <RemoveInstance instance={instance} />
        </>
      }
    >
      <Card>
        <div class="padded">
          <Facts
            layout="figures"
            of={{
              Region: instance.region,
              Database: instance.databaseName,
              Profile: instance.profile ? 'Its own' : 'The default',
              'Masking rules': instance.masking && 'Its own',
              Takes: instance.requiresMasking && 'Only masked tenants',
              Version: instance.appVersion ?? 'Not set',
              "Application's API": instance.apiUrl ?? 'None',
              'Other stores': instance.serviceNames.join(', '),
              Closes: closingAt && <Moment at={closingAt} />,
              'Replaced by': replacedBy && <InstanceLink id={replacedBy} />,
              Id: <code>{id}</code>,
            }}
          />
        </div>
      </Card>
      <InspectionCard key={id} instanceId={id} />
      <Card title="Tenants">
        <TenantList
          filter={{ instanceId: id, limit: 10 }}
          empty={
            <Empty title="No tenants are registered here">
              An admin can discover those that the database holds.
            </Empty>
          }
        />
      </Card>
      <RecentJobs instanceId={id} />
    </Page>
  );
}
