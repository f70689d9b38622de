import type { VNode } from 'preact';
import { failedVerificationOf } from '../../../src/client/caveats.js';
import type { Job } from '../../../src/client/job.js';
import { useSession } from '../session.js';
import { Notice } from '../ui/notice.js';
import { Moment } from '../ui/time.js';
import { plainWords } from '../words/plain-words.js';
import { stepName } from '../words/terms.js';
import type { LiveJob } from './live-job.js';

const REMEDIES: Record<Job['course'], string> = {
  reversible: 'Remove the cause, then retry the step. Or cancel the job, which undoes its work.',
  committed:
    'The job is past the point where it can be undone. Remove the cause, then retry it, and it will finish.',
  undoing:
    'Part of its work is still in place. Remove the cause, then retry it, and the undo will go on.',
};

/** Says why a job has stopped, and what is to be done about it. */
export function JobNotice({ job, report }: Pick<LiveJob, 'job' | 'report'>): VNode | null {
  const { me, may } = useSession();
  const cause = job.error && <p>{plainWords(job.error.message)}</p>;
  const undone = job.rollback === 'completed' ? 'its work was undone' : 'there was nothing to undo';

  const isRelease = job.type === 'policy_release';

  const unverified = failedVerificationOf(job, report);
  if (unverified) {
    return (
      <Notice tone="bad" title="The move has switched to the target, but its verification failed">
        <p>{plainWords(unverified)}</p>
      </Notice>
    );
  }

  switch (job.status) {
    case 'blocked': {
      const where =
        job.course === 'undoing' ? 'in its undo' : `at "${stepName(job.step ?? 'close')}"`;
      return (
        <Notice tone="bad" title={`The job is blocked ${where}, and waits for an operator`}>
          {cause}
          <p>
            <strong>What to do:</strong> {REMEDIES[job.course]}{' '}
            {!isRelease && 'Until then it keeps its lock on the tenant. '}
            {!may('steer_jobs') && 'Your role cannot retry it, so ask an operator.'}
          </p>
          {job.course !== 'reversible' && (
            <p>If a retry can never succeed, an admin can abandon the job.</p>
          )}
        </Notice>
      );
    }
    case 'awaiting_approval':
      return (
        <Notice
          tone="warn"
          title={`A second person must approve this ${isRelease ? 'release' : 'move'}`}
        >
          <p>
            Nothing has been {isRelease ? 'published' : 'moved'} yet.{' '}
            {may('approve') && me.name !== job.requestedBy
              ? 'Read what it would do, then approve or reject it.'
              : `Send this page's address to an approver other than ${job.requestedBy}.`}{' '}
            {job.approval && (
              <>
                The request expires on <Moment at={job.approval.expiresAt} />.
              </>
            )}
          </p>
        </Notice>
      );
    case 'failed':
      if (job.abandoned && job.error?.code === 'abandoned') {
        return (
          <Notice tone="bad" title="The job was abandoned, and has left you this to clear up">
            {job.abandoned.mayBeLeft.map((left) => (
              <p>{plainWords(left)}</p>
            ))}
          </Notice>
        );
      }
      return (
        <Notice tone="bad" title={`The job failed, and ${undone}`}>
          {cause}
        </Notice>
      );
    case 'cancelled':
      return <Notice tone="neutral" title={`The job was cancelled, and ${undone}`} />;
    case 'paused':
      return (
        <Notice tone="warn" title="The job is paused">
          {!isRelease && <p>It keeps its lock on the tenant until it is resumed.</p>}
        </Notice>
      );
    default:
      if (job.course !== 'undoing') return null;
      return (
        <Notice tone="warn" title="The job is being undone">
          {cause}
        </Notice>
      );
  }
}
