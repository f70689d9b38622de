import type { MigrationDescription } from '../../client/evolution.js';
import { traceOf } from '../../runtime/log.js';
import { listMigrations, type MigrationRecord } from '../../store/background-migrations.js';
import { nextTargets } from '../../store/background-targets.js';
import type { Sql } from '../../store/postgres.js';
import type { Resources } from '../resources.js';
import { WorkPlan } from './work-plan.js';

const TYPES = { background: 'background_migration', change: 'data_change' };
/** A runner that is at work says so every second. */
const ATTENDED_MS = 5000;
const TARGETS_TO_LOOK_AT = 1000;

type Kind = MigrationDescription['kind'];

/** Starts the workflows that should be running and are not, such as one that was terminated. */
export async function ensureMigrationWorkflows(resources: Resources): Promise<void> {
  for (const record of (await listMigrations(resources.pool)).items) {
    const { id } = record.definition;
    for (const kind of workflowsOf(record)) {
      await resources.temporal.start(TYPES[kind], optionsOf(resources, kind, id));
    }
  }
}

/** Never fails: the workflows also read Postgres by themselves, and this only saves them a wait. */
export async function wake(resources: Resources, record: MigrationRecord): Promise<void> {
  const { temporal, settings, log } = resources;
  const { id } = record.definition;
  const signal = (kind: Kind): Promise<unknown> =>
    temporal.promptly(() =>
      temporal.client.workflow.signalWithStart(TYPES[kind], {
        ...optionsOf(resources, kind, id),
        taskQueue: settings.temporal.taskQueue,
        signal: 'wake',
        signalArgs: [],
      }),
    );
  await Promise.all(workflowsOf(record).map(signal)).catch(() => {
    log.warn({ migration: id }, 'Temporal does not answer, so the migration was not woken');
  });
}

export async function wakeMigrations(resources: Resources): Promise<void> {
  const { items } = await listMigrations(resources.pool);
  await Promise.all(items.map((record) => wake(resources, record)));
}

/**
 * An idle migration rests for minutes, so call this after whatever may give it work. It never
 * fails: the settle schedule calls it too, and leaves those alone that are at work.
 */
export async function wakeDueMigrations(
  resources: Resources,
  { unlessAttended = false } = {},
): Promise<void> {
  const { pool, log } = resources;
  try {
    for (const record of (await listMigrations(pool)).items) {
      if (unlessAttended && Date.now() - Date.parse(record.attendedAt) < ATTENDED_MS) continue;
      if (await hasWork(pool, record)) await wake(resources, record);
    }
  } catch (error) {
    log.warn(traceOf(error), 'Migrations were not woken yet');
  }
}

/** Counting a finished tenant again can wait for the end of the rest. */
async function hasWork(sql: Sql, record: MigrationRecord): Promise<boolean> {
  if (workflowsOf(record).length === 0) return false;
  const workPlan = new WorkPlan(record);
  const isExpanding = record.change?.phase === 'started' && !record.applyReverse;
  if (isExpanding && workPlan.unexpanded.length > 0) return true;
  if (workPlan.goal === 'contract' && workPlan.overdue.length > 0) return true;
  if (record.pauseReason !== null || record.change?.phase === 'contracted') return false;
  const next = await nextTargets(sql, workPlan.targets(), workPlan.goal, workPlan.canaries, {
    instanceIds: workPlan.watched,
    limit: TARGETS_TO_LOOK_AT,
  });
  return next.some((target) => !workPlan.isDone(target) && workPlan.dueInMs(target) === 0);
}

function workflowsOf(record: MigrationRecord): Kind[] {
  const { definition, change } = record;
  if (definition.kind === 'background') return ['background'];
  if (change && change.phase !== 'contracted') return ['change', 'background'];
  return new WorkPlan(record).postponed.length > 0 ? ['change'] : [];
}

function optionsOf(
  { settings }: Resources,
  kind: Kind,
  id: string,
): { workflowId: string; args: unknown[]; staticSummary: string } {
  return {
    workflowId: `${settings.temporal.taskQueue}-${kind}-${id}`,
    args: [{ id }],
    staticSummary: `${kind === 'change' ? 'Expand, migrate, contract' : 'Background migration'} \`${id}\``,
  };
}
