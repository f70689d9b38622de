import type { VNode } from 'preact';
import { isFinal, type Job } from '../../../src/client/job.js';
import { useResource } from '../data/resource.js';
import { Action } from '../forms/action.js';
import type { Field } from '../forms/fields.js';
import { useSession } from '../session.js';
import { speedLimit } from '../start/fields.js';
import { moveBackForm } from '../start/job-forms.js';
import { StartButton } from '../start/start-button.js';
import { Icon } from '../ui/icon.js';
import { titleOf } from './names.js';

export const REASON: Field<{ reason?: string }> = {
  name: 'reason',
  label: 'Reason',
  hint: "It goes into the job's log, with your name.",
};

export function JobActions({ job }: { job: Job }): VNode {
  const hasMoved = job.type === 'tenant_residency' && job.status === 'succeeded' && !job.dryRun;
  return (
    <>
      {job.temporalUrl && (
        <a class="button" href={job.temporalUrl} target="_blank" rel="noreferrer">
          Open in Temporal <Icon name="external" />
        </a>
      )}
      {!isFinal(job.status) && <Steering job={job} />}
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
      {status === 'blocked' && course !== 'reversible' && <Abandon job={job} />}
      {status === 'blocked' && (
        <Action label="Retry" needs="steer_jobs" look="primary" run={() => api.jobs.retry(id)} />
      )}
    </>
  );
}

/** A job that can still be undone is cancelled instead. */
function Abandon({ job }: { job: Job }): VNode {
  const { api } = useSession();
  const rest = job.course === 'undoing' ? 'undone' : 'done';
  return (
    <Action
      label="Abandon"
      needs="abandon_jobs"
      look="risky"
      ask={{
        title: `Abandon "${titleOf(job)}"?`,
        lead: `Only if a retry can never succeed. Nothing more is ${rest}, and the job cannot be taken up again. It frees its locks, and lists what it may have left for you to clear up, such as a frozen or half-erased tenant.`,
        fields: [REASON],
        typed: job.tenantCode ?? 'abandon',
        submit: 'Abandon job',
      }}
      run={(body: { reason?: string }) => api.jobs.abandon(job.id, body)}
    />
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
