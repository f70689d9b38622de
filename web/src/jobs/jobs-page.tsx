import type { VNode } from 'preact';
import { JOB_STATUSES, JOB_TYPES } from '../../../src/client/job.js';
import { ChoiceFilter, TickFilter, useFilters } from '../data/filters.js';
import { inWords } from '../format.js';
import { InstanceFilter } from '../registry/known-instances.js';
import { useSession } from '../session.js';
import { Empty } from '../ui/notice.js';
import { Card, Page } from '../ui/page.js';
import { JOB_NAMES } from '../words/terms.js';
import { JobList } from './job-list.js';

export function JobsPage(): VNode {
  const { may } = useSession();
  const [filters] = useFilters();
  const status = JOB_STATUSES.find((known) => known === filters.status);
  const type = JOB_TYPES.find((known) => known === filters.type);
  const { instanceId, dryRuns } = filters;
  const empty =
    (status ?? type ?? instanceId) ? (
      <Empty title="No job matches">
        <a href="/jobs">Clear the filters</a>
      </Empty>
    ) : (
      <Empty title="No jobs yet">
        A job starts from the page of a <a href="/tenants">tenant</a>, and shows here as it runs.
      </Empty>
    );

  return (
    <Page
      title="Jobs"
      actions={
        may('start_jobs') && (
          <a class="button primary" href="/tenants">
            Start a job
          </a>
        )
      }
    >
      <search class="row filters">
        <ChoiceFilter
          name="status"
          label="Status"
          options={JOB_STATUSES.map((value) => [value, inWords(value)])}
        />
        <ChoiceFilter name="type" label="Type" options={Object.entries(JOB_NAMES)} />
        <InstanceFilter />
        <TickFilter name="dryRuns" label="Show dry runs" />
      </search>
      <Card>
        <JobList
          filter={{ status, type, instanceId, dryRun: dryRuns ? undefined : 'false', limit: 25 }}
          empty={empty}
        />
      </Card>
    </Page>
  );
}
