import type { VNode } from 'preact';
import { caveatsOf } from '../../../src/client/caveats.js';
import { isFinal, type Job } from '../../../src/client/job.js';
import { useResource } from '../data/resource.js';
import { Action } from '../forms/action.js';
import type { Field } from '../forms/fields.js';
import { useSession } from '../session.js';
import { speedLimit } from '../start/fields.js';
import { moveBackForm } from '../start/job-forms.js';
import { StartButton } from '../start/start-button.js';
import { Icon } from '../ui/icon.js';
import type { LiveJob } from './live-job.js';
import { titleOf } from './names.js';

const REASON: Field<{ reason?: string }> = {
  name: 'reason',
  label: 'Reason',
  hint: "It goes into the job's log, with your name.",
};

type Reported = Pick<LiveJob, 'job' | 'report'>;

export function JobActions({ job, report }: Reported): VNode {
  const hasMoved = job.type === 'tenant_residency' && job.status === 'succeeded' && !job.dryRun;
  return (
    <>
      {job.temporalUrl && (
        <a class="button" href={job.temporalUrl} target="_blank" rel="noreferrer">
          Open in Temporal <Icon name="external" />
        </a>
      )}
      {!isFinal(job.status) && <Steering job={job} />}
      {job.status === 'awaiting_approval' && <Verdicts job={job} report={report} />}
      {hasMoved && <MoveBack job={job} />}
      <Downloads job={job} />
    </>
  );
}

/** Only what the job's state allows. */
function Steering({ job }: { job: Job }): VNode {
  const { api } = useSession();
  const { id, status, course } = job;
  const isPaused = status === 'paused';
  const goesForward = course !== 'undoing';
  return (
    <>
      {goesForward && status !== 'awaiting_approval' && job.type !== 'policy_release' && (
        <Action
          label="Limit speed"
          needs="steer_jobs"
          ask={{
            title: 'Limit the speed',
            lead: 'It applies to the job as it runs. Leave it blank for no limit.',
            fields: [{ ...speedLimit, initial: job.maxDocumentsPerSecond }],
            submit: 'Save',
          }}
          run={({ maxDocumentsPerSecond }: { maxDocumentsPerSecond?: number }) =>
            api.jobs.pace(id, maxDocumentsPerSecond ?? null)
          }
        />
      )}
      {goesForward && (isPaused || status === 'running' || status === 'queued') && (
        <Action
          label={isPaused ? 'Resume' : 'Pause'}
          needs="steer_jobs"
          look={isPaused ? 'primary' : undefined}
          run={() => (isPaused ? api.jobs.resume(id) : api.jobs.pause(id))}
        />
      )}
      {course === 'reversible' && (
        <Action
          label="Cancel job"
          needs="steer_jobs"
          look="risky"
          ask={{
            title: `Cancel "${titleOf(job)}"?`,
            lead: 'The job stops at its next batch, and what it has done is undone.',
          }}
          run={() => api.jobs.cancel(id)}
        />
      )}
      {status === 'blocked' && (
        <Action label="Retry" needs="steer_jobs" look="primary" run={() => api.jobs.retry(id)} />
      )}
    </>
  );
}

function Verdicts({ job, report }: Reported): VNode | null {
  const { api, me } = useSession();
  if (me.name === job.requestedBy) return null;
  const isRelease = job.type === 'policy_release';
  const caveats = report ? caveatsOf(report).join(', ') : '';
  return (
    <>
      <Action
        label="Reject"
        needs="approve"
        look="risky"
        ask={{
          title: `Reject "${titleOf(job)}"?`,
          lead: `The job fails, and nothing ${isRelease ? 'is published' : 'moves'}.`,
          fields: [REASON],
        }}
        run={(decision: { reason?: string }) => api.jobs.reject(job.id, decision)}
      />
      <Action
        label="Approve"
        needs="approve"
        look="primary"
        ask={{
          title: `Approve "${titleOf(job)}"?`,
          lead:
            (isRelease
              ? 'It is published at once, and consumers take it at their next poll.'
              : 'The move begins at once, and freezes writes before it switches.') +
            (caveats && ` The preflight found ${caveats}.`),
          fields: [REASON],
        }}
        run={(decision: { reason?: string }) => api.jobs.approve(job.id, decision)}
      />
    </>
  );
}

/** Only a tenant's latest move can be reversed, and each move has left a copy with its id. */
function MoveBack({ job }: { job: Job }): VNode | null {
  const { api } = useSession();
  const tenantId = job.tenantId ?? undefined;
  const copies = useResource(
    (call) => api.retainedCopies.list({ tenantId, limit: 1 }, call),
    [tenantId],
  );
  return copies.data?.items[0]?.id === job.id ? <StartButton form={moveBackForm(job)} /> : null;
}

function Downloads({ job }: { job: Job }): VNode | null {
  const { api } = useSession();
  if (job.filesExpireAt && Date.parse(job.filesExpireAt) < Date.now()) return null;
  const isSafetyDump = job.type === 'tenant_delete';
  // The browser fetches the file itself, so that an archive of any size goes straight to disk.
  const download = async (name: string): Promise<void> => {
    const href = await api.jobs.downloadUrl(job.id, { name });
    Object.assign(document.createElement('a'), { href, download: name }).click();
  };
  const single = isSafetyDump ? 'Download safety dump' : 'Download';
  return (
    <>
      {job.files.map(({ name }) => (
        <Action
          key={name}
          label={job.files.length > 1 ? name : single}
          icon="download"
          needs={isSafetyDump ? 'download_safety_dumps' : 'download_dumps'}
          look={isSafetyDump ? undefined : 'primary'}
          run={() => download(name)}
        />
      ))}
    </>
  );
}
