import type { VNode } from 'preact';
import { isFinal, type Job } from '../../../src/client/job.js';
import { formatCount, formatDuration } from '../format.js';
import { Card, Facts } from '../ui/page.js';
import { Bar } from '../ui/status.js';
import { useNow } from '../ui/time.js';
import { phaseName } from '../words/terms.js';
import { activityOf } from './names.js';
import { useSpeed } from './speed.js';

const UNKNOWN = '–';

export function JobProgress({ job }: { job: Job }): VNode | null {
  const { status, progress, counts, steps, maxDocumentsPerSecond: limit } = job;
  const now = useNow(isFinal(status) ? null : 1000);
  const { documentsPerSecond: rate, msLeft } = useSpeed(job, now);
  if (isFinal(status) || status === 'awaiting_approval') return null;

  const position = steps.findIndex(({ name }) => name === job.step) + 1;
  const total = counts?.totalDocuments ? ` of ${formatCount(counts.totalDocuments)}` : '';
  const phase =
    counts && counts.phase !== job.step ? ` · ${phaseName(counts.phase).toLowerCase()}` : '';
  const inSeconds = (ms: number): string => formatDuration(Math.max(ms, 1000), { whole: true });
  return (
    <Card>
      <div class="progress stack padded">
        <div class="headline">
          <p aria-live="polite">
            <strong>{activityOf(job)}</strong>{' '}
            {position > 0 && job.course !== 'undoing' && (
              <span class="muted">{`· step ${position} of ${steps.length}${phase}`}</span>
            )}
          </p>
          <span class="number">{Math.floor(progress)}%</span>
        </div>
        <Bar percent={progress} status={status} label="Progress of the job" />
        <Facts
          layout="figures"
          of={{
            Documents: counts ? `${formatCount(counts.documents)}${total}` : UNKNOWN,
            Rate: rate === undefined ? UNKNOWN : `${formatCount(rate)}/s`,
            'Speed limit': limit ? `${formatCount(limit)}/s` : 'None',
            Elapsed: inSeconds(now - Date.parse(job.createdAt)),
            'Time left': msLeft === undefined ? UNKNOWN : `about ${inSeconds(msLeft)}`,
          }}
        />
      </div>
    </Card>
  );
}
