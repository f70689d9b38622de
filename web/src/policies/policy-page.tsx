import type { VNode } from 'preact';
import { useRoute } from 'preact-iso/router';
import { useState } from 'preact/hooks';
import type { PolicyBundle, PolicyVersion } from '../../../src/client/policy.js';
import { Loaded } from '../data/loaded.js';
import { useResource } from '../data/resource.js';
import { pathTo } from '../paths.js';
import { useSession } from '../session.js';
import { Empty } from '../ui/notice.js';
import { Card, Page } from '../ui/page.js';
import { Table } from '../ui/table.js';
import { Ago } from '../ui/time.js';
import { Changes } from './changes.js';

const LIMITS = [10, 100, 1000];

export function PolicyPage(): VNode {
  const { id = '' } = useRoute().params;
  const { api } = useSession();
  const [limit, setLimit] = useState(LIMITS[0]!);
  const larger = LIMITS.find((each) => each > limit);
  const resource = useResource((call) => api.policies.get(id, { limit }, call), [id, limit]);
  return (
    <Loaded from={resource}>
      {(bundle) => (
        <Page
          title={bundle.name}
          parent={{ name: 'Policies', href: '/policies' }}
          badges={<span class="tag">Version {bundle.version}</span>}
        >
          <Consumers of={bundle} />
          {bundle.versions.map((version) => (
            <Version key={version.version} {...version} />
          ))}
          {larger && bundle.version > limit && (
            <div class="row">
              <button class="button" type="button" onClick={() => setLimit(larger)}>
                Show older versions
              </button>
            </div>
          )}
        </Page>
      )}
    </Loaded>
  );
}

function Consumers({ of: { version: latest, consumers } }: { of: PolicyBundle }): VNode {
  return (
    <Card title="Consumers">
      {consumers.length === 0 && <Empty title="None has reported in the last day" />}
      <Table
        label="Consumers"
        rows={consumers}
        columns={[
          { title: 'Consumer', cell: ({ id }) => <code>{id}</code> },
          { title: 'Key', class: 'wide-only', cell: ({ caller }) => caller },
          { title: 'Agent', class: 'wide-only', cell: ({ agent }) => agent },
          {
            title: 'Runs',
            cell: ({ version }) => (
              <span class="badge" data-tone={version === latest ? 'good' : 'warn'}>
                {version === null ? 'Nothing' : `Version ${version}`}
              </span>
            ),
          },
          consumers.some(({ problem }) => problem) && {
            title: 'Problem',
            cell: ({ problem }) => problem,
          },
          { title: 'Reported', class: 'number', cell: ({ reportedAt }) => <Ago at={reportedAt} /> },
        ]}
      />
    </Card>
  );
}

function Version(published: PolicyVersion): VNode {
  const { version, rollbackTo, releasedBy, approvedBy, publishedAt, jobId, changes } = published;
  return (
    <Card
      title={`Version ${version}${rollbackTo ? `, back to version ${rollbackTo}` : ''}`}
      aside={
        <span class="muted">
          <a href={pathTo.job(jobId)}>Released</a> by {releasedBy}
          {approvedBy && `, approved by ${approvedBy}`}, <Ago at={publishedAt} />
        </span>
      }
    >
      <Changes of={changes} />
    </Card>
  );
}
