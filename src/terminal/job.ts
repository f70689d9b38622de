import type { Job } from '../client/job.js';
import type { ProgressBar } from './progress-bar.js';
import { table } from './table.js';

export function showProgress(bar: ProgressBar, job: Job): void {
  const { status, step, course, progress, counts } = job;
  if (status !== 'running' || !step) return bar.show(progress, status.replace('_', ' '));
  if (course === 'undoing') return bar.show(progress, `undoing ${step}`, counts);
  // A step may make several passes, and its counts begin again with each.
  const pass = counts?.documents && counts.phase !== step ? ` (${counts.phase})` : '';
  bar.show(progress, `${step}${pass}`, counts);
}

export function stepsTable({ steps }: Job): string {
  const rows = steps.map(({ name, status, undone, startedAt, finishedAt }) => [
    name,
    undone ? `${status}, then undone` : status,
    startedAt && finishedAt && ((Date.parse(finishedAt) - Date.parse(startedAt)) / 1000).toFixed(1),
  ]);
  return table(['Step', 'Outcome', 'Seconds'], rows, { right: ['Seconds'] });
}
