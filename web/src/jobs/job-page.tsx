import type { ComponentChildren, VNode } from 'preact';
import { useRoute } from 'preact-iso/router';
import type { Job } from '../../../src/client/job.js';
import type { JobRequest } from '../../../src/client/requests.js';
import { formatBytes } from '../../../src/client/wording.js';
import { Loaded } from '../data/loaded.js';
import { formatCount, inWords } from '../format.js';
import { pathTo } from '../paths.js';
import { ReleaseReport } from '../policies/changes.js';
import { InstanceLink, useInstances } from '../registry/known-instances.js';
import { Card, Facts, Page } from '../ui/page.js';
import { Moment } from '../ui/time.js';
import { Approval } from './approval.js';
import { JobActions } from './job-actions.js';
import { JobLog } from './job-log.js';
import { JobNotice } from './job-notice.js';
import { JobProgress } from './job-progress.js';
import { JobStatus } from './job-status.js';
import { useLiveJob, type LiveJob } from './live-job.js';
import { titleOf } from './names.js';
import { ReportView } from './report.js';
import { Timeline } from './timeline.js';

export function JobPage(): VNode {
  const { id = '' } = useRoute().params;
  return <Loaded from={useLiveJob(id)}>{(live) => <JobView {...live} />}</Loaded>;
}

function JobView({ job, log, report }: LiveJob): VNode {
  // While a move runs, or once it is undone, its report is still that of its preflight.
  const isForecast = job.approval !== undefined && job.status !== 'succeeded';
  const isProposed = job.status === 'awaiting_approval';
  return (
    <Page
      title={titleOf(job)}
      parent={{ name: 'Jobs', href: '/jobs' }}
      badges={
        <>
          <JobStatus job={job} />
          {job.dryRun && <span class="tag">Dry run</span>}
        </>
      }
      actions={<JobActions job={job} />}
    >
      <JobNotice job={job} report={report} />
      {isProposed && report && <Approval job={job} report={report} />}
      <JobProgress job={job} />
      <div class="columns">
        <Timeline job={job} />
        <Details job={job} />
      </div>
      {report?.policy && !isProposed && (
        <ReleaseReport
          policy={report.policy}
          warnings={report.warnings}
          isPublished={job.course === 'committed' && !job.dryRun}
        />
      )}
      {report && !report.policy && (
        <ReportView report={report} title={isForecast ? 'Preflight' : 'Report'} />
      )}
      <JobLog lines={log} />
    </Page>
  );
}

function Details({ job }: { job: Job }): VNode {
  const { tenantId, createdTenantId, sourceInstanceId, targetInstanceId } = job;
  const limit = job.maxDocumentsPerSecond;
  return (
    <Card title="Details">
      <Facts
        of={{
          Tenant: tenantId && <a href={pathTo.tenant(tenantId)}>{job.tenantCode}</a>,
          'New tenant': createdTenantId && (
            <a href={pathTo.tenant(createdTenantId)}>{job.createdTenantCode}</a>
          ),
          Source: sourceInstanceId && <Place id={sourceInstanceId} />,
          Target: targetInstanceId && <Place id={targetInstanceId} />,
          'Requested by': job.requestedBy,
          ...moveFacts(job),
          'Speed limit': job.finishedAt && limit && `${formatCount(limit)} documents/s`,
          Started: <Moment at={job.createdAt} />,
          Ended: job.finishedAt && <Moment at={job.finishedAt} />,
          [job.type === 'tenant_delete' ? 'Safety dump' : 'Archive']:
            job.files.length > 0 &&
            job.files.map(({ name, bytes }) => <p>{`${name} (${formatBytes(bytes)})`}</p>),
          'Kept until': job.filesExpireAt && <Moment at={job.filesExpireAt} />,
          'Abandoned by': [job.abandoned?.by, job.abandoned?.reason].filter(Boolean).join(': '),
          'Error code': job.error && <code>{(job.rollbackError ?? job.error).code}</code>,
          Id: <code>{job.id}</code>,
        }}
      />
    </Card>
  );
}

function Place({ id }: { id: string }): VNode {
  const region = useInstances().data?.find((one) => one.id === id)?.region;
  return (
    <>
      <InstanceLink id={id} /> {region && <span class="muted">({region})</span>}
    </>
  );
}

/** All that an approver is asked to agree to, and what they said. */
function moveFacts({ request, approval }: Job): Record<string, ComponentChildren> {
  const asked: Partial<JobRequest<'tenant_residency'>> = request ?? {};
  const verdict = approval?.status === 'rejected' ? 'Rejected by' : 'Approved by';
  return {
    Reverses: asked.backFromJobId && <a href={pathTo.job(asked.backFromJobId)}>An earlier move</a>,
    Reason: asked.reason,
    Strategy: asked.strategy && inWords(asked.strategy),
    'Longest freeze': asked.freezeBudgetSeconds && `${asked.freezeBudgetSeconds} s`,
    'Copy kept for': asked.retainDays !== undefined && `${asked.retainDays} days`,
    Writes: asked.writesStopped && 'Stopped by the requester',
    Schemas: asked.allowSchemaMismatch && 'May differ',
    'Shared indexes': asked.applySharedIndexes && 'Are built if missing',
    'Unaccounted documents': asked.acceptUnaccounted && 'Are accepted, and do not move',
    'Left in the source': asked.excludeCollections?.join(', '),
    'Shared conflicts': asked.onSharedConflict && `The ${asked.onSharedConflict} wins`,
    [verdict]: [approval?.approver, approval?.reason].filter(Boolean).join(': '),
  };
}
