import type { Job } from '../client/job.js';
import type { ProgressBar } from './progress-bar.js';
import { table } from './table.js';

export function showProgress(bar: ProgressBar, job: Job): void {
  const { status, step, course, progress, counts } = job;
  if (status !== 'running' || !step) return bar.show(progress, status.replace('_', ' '));
  bar.show(progress, course === 'undoing' ? `undoing ${step}` : step, counts);
}

export function stepsTable({ steps }: Job): string {
  const rows = steps.map(({ name, status, undone, startedAt, finishedAt }) => [
    name,
    undone ? `${status}, then undone` : status,
    startedAt && finishedAt && ((Date.parse(finishedAt) - Date.parse(startedAt)) / 1000).toFixed(1),
  ]);
  return table(['Step', 'Outcome', 'Seconds'], rows, { right: ['Seconds'] });
}
