import { Presets, SingleBar } from 'cli-progress';
import Table from 'cli-table3';
import type { Job } from '../../client/job.js';
import type { Report } from '../../report.js';
import type { ApiClient } from '../api-client.js';

const PLAIN = { head: [], border: [], compact: true };

export function count(value: number): string {
  return value.toLocaleString('en-US');
}

export async function followWithBar(api: ApiClient, jobId: string): Promise<Job> {
  const bar = new SingleBar(
    {
      format: '{bar} {value}%  {doing}',
      barsize: 30,
      // Without a terminal, it prints a line now and then.
      noTTYOutput: true,
      notTTYSchedule: 1000,
      stream: process.stdout,
    },
    Presets.shades_classic,
  );
  bar.start(100, 0, { doing: 'queued' });
  try {
    return await api.follow(jobId, (job) => bar.update(job.progress, { doing: activityOf(job) }));
  } finally {
    bar.stop();
  }
}

function activityOf({ status, step, steps, counts }: Job): string {
  if (status !== 'running' || !step) return status;
  const doing = steps.some((each) => each.status === 'failed') ? `undoing ${step}` : step;
  return counts?.documents ? `${doing}: ${count(counts.documents)} documents` : doing;
}

export function stepsTable({ steps }: Job): string {
  const table = new Table({
    head: ['Step', 'Outcome', 'Seconds'],
    colAligns: ['left', 'left', 'right'],
    style: PLAIN,
  });
  for (const { name, status, undone, startedAt, finishedAt } of steps) {
    const ms = startedAt && finishedAt ? Date.parse(finishedAt) - Date.parse(startedAt) : undefined;
    const seconds = ms === undefined ? '' : (ms / 1000).toFixed(1);
    table.push([name, undone ? `${status}, then undone` : status, seconds]);
  }
  return table.toString();
}

export function reportTable({ collections, skipped }: Report): string {
  const table = new Table({
    head: ['Collection', 'Documents', 'Bytes', 'New ids'],
    colAligns: ['left', 'right', 'right', 'right'],
    style: PLAIN,
  });
  for (const { name, targetName = name, documents, bytes, remappedIds = 0 } of collections) {
    const title = targetName === name ? name : `${name} → ${targetName}`;
    table.push([title, count(documents), count(bytes), count(remappedIds)]);
  }
  const left = skipped.map(({ name, reason }) => `Skipped ${name}: ${reason}`);
  return [table.toString(), ...left].join('\n');
}
