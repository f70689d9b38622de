import type { VNode } from 'preact';
import { isFinal, type Job } from '../../../src/client/job.js';
import type { LiveJob } from '../jobs/live-job.js';
import { activityOf } from '../jobs/names.js';
import { ReportView } from '../jobs/report.js';
import { useInstanceName } from '../registry/known-instances.js';
import { Notice } from '../ui/notice.js';
import { Meter } from '../ui/status.js';
import { plainWords } from '../words/plain-words.js';

export function DryRunResult({ job, report }: LiveJob): VNode {
  return (
    <>
      <div class="stack" role="status">
        <Verdict job={job} />
      </div>
      {!isFinal(job.status) && <Meter percent={job.progress} status="running" label="Dry run" />}
      {report && <ReportView report={report} />}
    </>
  );
}

function Verdict({ job }: { job: Job }): VNode {
  const target = useInstanceName(job.targetInstanceId);
  if (!isFinal(job.status)) return <p>Dry run: {activityOf(job).toLowerCase()}</p>;
  if (job.status !== 'succeeded') {
    return (
      <Notice tone="bad" title={job.error ? 'The dry run failed' : 'The dry run was cancelled'}>
        <p>{plainWords(job.error?.message ?? '')}</p>
      </Notice>
    );
  }
  return (
    <Notice tone="good" title="The dry run passed">
      <p>
        Nothing has been changed yet.
        {target && ` The target is ${target}.`}
        {job.targetTenantCode && ` There, the tenant will be ${job.targetTenantCode}.`}
      </p>
    </Notice>
  );
}
