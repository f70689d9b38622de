import type { ComponentChildren, VNode } from 'preact';
import type { JobFilter } from '../../../src/client/filters.js';
import { isFinal, type Job } from '../../../src/client/job.js';
import { Paged } from '../data/paged.js';
import { formatDuration } from '../format.js';
import { pathTo } from '../paths.js';
import { InstanceLink } from '../registry/known-instances.js';
import { useSession } from '../session.js';
import { Empty } from '../ui/notice.js';
import { Card } from '../ui/page.js';
import { Meter } from '../ui/status.js';
import { Table, type Column } from '../ui/table.js';
import { Ago } from '../ui/time.js';
import { JobStatus } from './job-status.js';
import { titleOf } from './names.js';

type Filter = JobFilter & { instanceId?: string };

const COLUMNS: Column<Job>[] = [
  {
    title: 'Job',
    cell: (job) => (
      <>
        <a href={pathTo.job(job.id)}>{titleOf(job)}</a>{' '}
        {job.dryRun && <span class="tag">Dry run</span>}
      </>
    ),
  },
  { title: 'Status', cell: (job) => <JobStatus job={job} /> },
  { title: 'Progress', class: 'wide-only', cell: (job) => <Outcome job={job} /> },
  { title: 'Instance', class: 'wide-only', cell: (job) => <Instances job={job} /> },
  { title: 'Requested by', class: 'wide-only', cell: (job) => job.requestedBy },
  { title: 'Started', class: 'number', cell: (job) => <Ago at={job.createdAt} /> },
];

export function JobList({ filter, empty }: { filter: Filter; empty: ComponentChildren }): VNode {
  const { api } = useSession();
  return (
    <Paged
      filter={filter}
      list={({ instanceId, ...query }, call) =>
        instanceId ? api.instances.jobs(instanceId, query, call) : api.jobs.list(query, call)
      }
      empty={empty}
    >
      {(jobs) => <Table label="Jobs" rows={jobs} columns={COLUMNS} keyOf={({ id }) => id} />}
    </Paged>
  );
}

export function RecentJobs(filter: Pick<Filter, 'tenantId' | 'instanceId'>): VNode {
  return (
    <Card title="Jobs">
      <JobList
        filter={{ ...filter, dryRun: 'false', limit: 10 }}
        empty={<Empty title="No jobs yet" />}
      />
    </Card>
  );
}

function Outcome({ job }: { job: Job }): VNode {
  const { status, progress, createdAt, finishedAt, rollback } = job;
  if (!isFinal(status) || !finishedAt) {
    return <Meter percent={progress} status={status} label={titleOf(job)} />;
  }
  const verb =
    status === 'succeeded' ? 'Took' : rollback === 'completed' ? 'Undone after' : 'Stopped after';
  const took = formatDuration(Date.parse(finishedAt) - Date.parse(createdAt));
  return <span class="muted">{`${verb} ${took}`}</span>;
}

function Instances({ job }: { job: Job }): VNode {
  const ids = new Set([job.sourceInstanceId, job.targetInstanceId].filter((id) => id !== null));
  return (
    <>
      {[...ids].map((id, index) => (
        <>
          {index > 0 && <span class="muted"> → </span>}
          <InstanceLink id={id} />
        </>
      ))}
    </>
  );
}
