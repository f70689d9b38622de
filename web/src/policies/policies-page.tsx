import type { VNode } from 'preact';
import type { PolicyBundle } from '../../../src/client/policy.js';
import { Paged } from '../data/paged.js';
import { pathTo } from '../paths.js';
import { useSession } from '../session.js';
import { Empty } from '../ui/notice.js';
import { Card, Page } from '../ui/page.js';
import { Table, type Column } from '../ui/table.js';
import { Ago } from '../ui/time.js';

const COLUMNS: Column<PolicyBundle>[] = [
  { title: 'Bundle', cell: ({ name }) => <a href={pathTo.policy(name)}>{name}</a> },
  { title: 'Version', cell: ({ version }) => version },
  {
    title: 'Consumers that run it',
    cell: ({ version, consumers }) =>
      `${consumers.filter((one) => one.version === version).length} of ${consumers.length}`,
  },
  { title: 'Released by', class: 'wide-only', cell: ({ versions }) => versions[0]?.releasedBy },
  {
    title: 'Published',
    class: 'number',
    cell: ({ versions: [latest] }) => latest && <Ago at={latest.publishedAt} />,
  },
];

export function PoliciesPage(): VNode {
  const { api } = useSession();
  const empty = (
    <Empty title="No policy bundles yet">
      Start one with <code>tenantflow policy init</code>.
    </Empty>
  );
  return (
    <Page title="Policies" lead="Signed bundles of who may do what, which services decide by.">
      <Card>
        <Paged filter={{}} list={(query, call) => api.policies.list(query, call)} empty={empty}>
          {(bundles) => (
            <Table label="Policies" rows={bundles} columns={COLUMNS} keyOf={({ name }) => name} />
          )}
        </Paged>
      </Card>
    </Page>
  );
}
