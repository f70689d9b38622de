import { ScheduleAlreadyRunning, type ScheduleOptions } from '@temporalio/client';
import type { Resources } from './resources.js';

/** Creates the two maintenance schedules, or brings them in line with the settings. */
export async function ensureSchedules(resources: Resources): Promise<void> {
  const { settleIntervalMs, retention } = resources.settings;
  await Promise.all([
    ensureSchedule(resources, 'settle', 'settle_jobs', settleIntervalMs),
    ensureSchedule(resources, 'retention', 'enforce_retention', retention.intervalMs),
  ]);
}

async function ensureSchedule(
  { temporal, settings }: Resources,
  name: string,
  workflowType: string,
  every: number,
): Promise<void> {
  const { taskQueue } = settings.temporal;
  const scheduleId = `${taskQueue}-${name}`;
  const wanted: Pick<ScheduleOptions, 'spec' | 'action'> = {
    spec: { intervals: [{ every }] },
    // The time-out keeps one stuck run from holding up all that follow.
    action: { type: 'startWorkflow', workflowType, taskQueue, workflowRunTimeout: '2 hours' },
  };
  const { schedule } = temporal.client;
  try {
    await schedule.create({ scheduleId, ...wanted, policies: { overlap: 'SKIP' } });
  } catch (error) {
    if (!(error instanceof ScheduleAlreadyRunning)) throw error;
    const handle = schedule.getHandle(scheduleId);
    const { spec } = await handle.describe();
    if (spec.intervals?.[0]?.every === every) return;
    await handle.update((current) => ({ ...current, spec: wanted.spec }));
  }
}
