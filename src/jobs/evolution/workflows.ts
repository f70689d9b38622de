import type { MigrationDescription } from '../../client/evolution.js';
import { listMigrations, type MigrationRecord } from '../../store/background-migrations.js';
import type { Resources } from '../resources.js';

const TYPES = { background: 'background_migration', change: 'data_change' };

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

function workflowsOf({ definition, change }: MigrationRecord): Kind[] {
  if (definition.kind === 'background') return ['background'];
  return change && change.phase !== 'contracted' ? ['change', 'background'] : [];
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
