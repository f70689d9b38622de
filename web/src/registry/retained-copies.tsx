import type { VNode } from 'preact';
import type { RetainedCopy } from '../../../src/client/registry.js';
import { useResource } from '../data/resource.js';
import { Action } from '../forms/action.js';
import { pathTo } from '../paths.js';
import { useSession } from '../session.js';
import { acceptUnaccounted } from '../start/fields.js';
import { Card } from '../ui/page.js';
import { Status } from '../ui/status.js';
import { Table } from '../ui/table.js';
import { Ago, Moment } from '../ui/time.js';
import { InstanceLink, useInstanceName } from './known-instances.js';

/** Shown only for a tenant that has moved. */
export function RetainedCopies({ tenantId }: { tenantId: string }): VNode | null {
  const { api } = useSession();
  const copies = useResource((call) => api.retainedCopies.list({ tenantId }, call), [tenantId]);
  if (!copies.data?.items.length) return null;
  return (
    <Card title="Copies left by moves">
      <Table
        label="Copies left by moves"
        rows={copies.data.items}
        keyOf={({ id }) => id}
        columns={[
          { title: 'Left on', cell: ({ instanceId }) => <InstanceLink id={instanceId} /> },
          {
            title: 'Moved',
            class: 'wide-only',
            cell: ({ id, createdAt }) => (
              <a href={pathTo.job(id)}>
                <Ago at={createdAt} />
              </a>
            ),
          },
          {
            title: 'Status',
            cell: ({ status, overwritten }) => (
              <>
                <Status of={status} />{' '}
                {overwritten && <span class="muted">What was overwritten is {overwritten}</span>}
              </>
            ),
          },
          {
            title: 'To be purged',
            class: 'wide-only',
            cell: ({ status, overwritten, purgeAt }) =>
              (overwritten ?? status) === 'retained' && <Moment at={purgeAt} />,
          },
          { title: 'Actions', class: 'number', cell: (copy) => <CopyActions copy={copy} /> },
        ]}
      />
    </Card>
  );
}

function CopyActions({ copy }: { copy: RetainedCopy }): VNode | null {
  const { id, tenantCode, instanceId } = copy;
  const status = copy.overwritten ?? copy.status;
  const instance = useInstanceName(instanceId);
  const { api } = useSession();
  if (status !== 'retained' && status !== 'kept') return null;
  return (
    <>
      {status === 'retained' && (
        <Action label="Keep" needs="steer_jobs" run={() => api.retainedCopies.cancelPurge(id)} />
      )}{' '}
      <Action
        label="Purge now"
        needs="steer_jobs"
        look="risky"
        ask={{
          title: `Purge the old copy of ${tenantCode} on ${instance}?`,
          lead: 'It is erased with no safety dump. The tenant itself is not touched.',
          typed: tenantCode,
          fields: copy.acceptUnaccounted ? [] : [acceptUnaccounted],
        }}
        run={(body: { acceptUnaccounted?: boolean }) => api.retainedCopies.purge(id, body)}
      />
    </>
  );
}
