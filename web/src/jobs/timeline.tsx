import type { VNode } from 'preact';
import { isFinal, type Job, type JobStep, type StepStatus } from '../../../src/client/job.js';
import { formatDuration, inWords } from '../format.js';
import { Icon, type IconName } from '../ui/icon.js';
import { Empty } from '../ui/notice.js';
import { Card } from '../ui/page.js';
import { toneOf } from '../ui/status.js';
import { useNow } from '../ui/time.js';
import { plainWords } from '../words/plain-words.js';
import { stepName } from '../words/terms.js';

const ICONS: Record<StepStatus, IconName> = {
  pending: 'pending',
  running: 'spinner',
  succeeded: 'done',
  skipped: 'skipped',
  failed: 'failed',
  cancelled: 'failed',
};

/** The steps, each with a bar that shows its share of the time. */
export function Timeline({ job }: { job: Job }): VNode {
  const now = useNow(isFinal(job.status) ? null : 1000);
  const lengths = job.steps.map(({ startedAt, finishedAt }) =>
    startedAt
      ? Math.max(0, (finishedAt ? Date.parse(finishedAt) : now) - Date.parse(startedAt))
      : 0,
  );
  // Days of waiting for an approver would leave no room for the work.
  const shares = lengths.map((ms, index) => (job.steps[index]?.name === 'sign_off' ? 0 : ms));
  const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0);
  const percent = (ms: number): string => `${(99 * ms) / (sum(shares) || 1)}%`;

  return (
    <Card title="Steps">
      {job.steps.length === 0 && (
        <Empty title="No step has begun">
          {!isFinal(job.status) && 'If the job stays queued, check that a worker is running.'}
        </Empty>
      )}
      <ol class="timeline" hidden={job.steps.length === 0}>
        {job.steps.map((step, index) => {
          const isCurrent = step.status === 'running';
          const hasRun = step.startedAt !== null && step.status !== 'skipped';
          const isHalted = isCurrent && job.status !== 'running';
          const state = isHalted ? job.status : step.status;
          const wasUndone = step.undone && step.status === 'succeeded';
          const note = noteOn(step);
          return (
            <li
              key={step.name}
              data-status={step.status}
              data-tone={wasUndone ? 'neutral' : toneOf(state)}
              aria-current={isCurrent ? 'step' : undefined}
            >
              <Icon name={wasUndone ? 'undone' : isHalted ? 'waiting' : ICONS[step.status]} />
              <span class="name">
                {stepName(step.name)}
                <span class="unseen">: {inWords(state)}</span>
              </span>
              <div class="span">
                {hasRun && (
                  <div
                    style={{
                      marginLeft: percent(sum(shares.slice(0, index))),
                      width: percent(shares[index] ?? 0),
                    }}
                  />
                )}
              </div>
              <span class="number muted">
                {hasRun ? formatDuration(lengths[index] ?? 0) : state === 'skipped' && 'Skipped'}
              </span>
              {note && <p class="note">{note}</p>}
            </li>
          );
        })}
      </ol>
    </Card>
  );
}

function noteOn({ note, attempts, undone }: JobStep): string {
  const notes = [
    note && plainWords(note),
    attempts > 1 && `${attempts} attempts`,
    undone && 'Undone',
  ];
  return notes.filter(Boolean).join(' · ');
}
