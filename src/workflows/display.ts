import type { JobView } from '../activities/saga/job-view.js';
import type { Counts, JobType } from '../client/job.js';
import type { LiveStatus } from '../client/temporal.js';
import type { Step } from './steps.js';

const BAR_WIDTH = 20;

const RETRY = 'Remove the cause, then send the signal `retry`, with no input,';
const ABANDON = 'If it can never succeed, an admin can abandon the job in the console.';
const WHEN_BLOCKED: Record<JobView['course'], string> = {
  reversible: `${RETRY} to run the step again. To undo the job instead, request its cancellation.`,
  committed: `${RETRY} to finish the job. It can no longer be undone. ${ABANDON}`,
  undoing: `${RETRY} to go on undoing. ${ABANDON}`,
};

export function liveStatusOf(id: string, type: JobType, job: JobView): LiveStatus {
  const { status, progress, counts, step, error } = job;
  const steps = job.steps.map(({ undoDue, ...shown }) => shown);
  return { id, type, status, progress, counts, step, steps, error };
}

/** Markdown for the Web UI's current details. */
export function detailsOf(job: JobView, steps: Step[]): string {
  const filled = Math.round((Math.min(job.progress, 100) / 100) * BAR_WIDTH);
  const bar = '█'.repeat(filled) + '░'.repeat(BAR_WIDTH - filled);
  const status = job.course === 'undoing' && job.status === 'running' ? 'undoing' : job.status;
  const lines = job.steps.map((step, index) => {
    const summary = steps.find(({ name }) => name === step.name)?.summary ?? step.name;
    const state = step.undone ? `${step.status}, undone` : step.status;
    if (step.status !== 'running') return `${index + 1}. ${summary}: ${state}`;
    return `${index + 1}. **${summary}: ${job.counts ? inWords(job.counts) : state}**`;
  });
  const error = job.error ? [`\`${job.error.message.replace(/[`\s]+/g, ' ')}\``] : [];
  const headline = `**${status.replace('_', ' ')}** ${bar} ${job.progress}%`;
  return [headline, ...error, ...adviceOn(job), lines.join('\n')].join('\n\n');
}

/** How a job that waits for a person goes on, from the Web UI. */
function adviceOn({ status, course }: JobView): string[] {
  if (status === 'blocked') return [WHEN_BLOCKED[course]];
  if (status === 'paused') return ['To go on, send the signal `resume`, with no input.'];
  if (status !== 'awaiting_approval') return [];
  return ['Send the update `approve` or `reject`, with `{"approver": "NAME", "reason": "WHY"}`.'];
}

function inWords({ phase, documents, totalDocuments }: Counts): string {
  const grouped = (count: number): string => String(count).replace(/\B(?=(\d{3})+$)/g, ',');
  const total = totalDocuments === undefined ? '' : ` of ${grouped(totalDocuments)}`;
  return `${grouped(documents)}${total} documents (${phase})`;
}
