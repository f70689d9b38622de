import type { VNode } from 'preact';
import type { BackgroundMigrationChanges, NewChange, Pace } from '../../../src/client/evolution.js';
import { Action } from '../forms/action.js';
import type { Field } from '../forms/fields.js';
import { useSession } from '../session.js';
import { LABELS } from '../words/labels.js';
import type { Subject } from './migration-status.js';

const PACE_LABELS: Record<keyof Pace, string> = {
  batchSize: 'Batch size',
  intervalMs: 'Rest after a batch, in ms',
  concurrency: 'Tenants at once',
  slowBatchMs: 'Slow down after a batch longer than, in ms',
  maxLagMs: 'Slow down at a replication lag over, in ms',
  batchTimeoutMs: LABELS.batchTimeoutMs,
  maxFailedTenants: LABELS.maxFailedTenants,
};
const COMMON_PACE_FIELDS = 3;

export function MigrationActions({ migration, change }: Subject): VNode | null {
  const { api } = useSession();
  const { id, paused, applyReverse, pace } = migration;
  const update = (changes: BackgroundMigrationChanges): Promise<unknown> =>
    api.backgroundMigrations.update(id, changes, { view: 'summary' });
  if (change?.phase === 'contracted') return null;
  if (change?.phase === 'not_started')
    return <StartChange id={id} days={change.compatibilityDays} />;

  const paceFields = (Object.keys(PACE_LABELS) as (keyof Pace)[]).map(
    (name, index): Field<Partial<Pace>> => ({
      name,
      label: PACE_LABELS[name],
      kind: 'whole',
      initial: pace[name],
      rare: index >= COMMON_PACE_FIELDS,
    }),
  );
  const hasFailed = migration.tenantCounts.failed > 0;
  return (
    <>
      <Action
        label="Change pace"
        needs="steer_migrations"
        ask={{ title: `The pace of ${id}`, fields: paceFields, submit: 'Save' }}
        run={(values: Partial<Pace>) => update({ pace: values })}
      />
      {hasFailed && !paused && (
        <Action
          label="Retry failed"
          needs="steer_migrations"
          run={() => update({ paused: false })}
        />
      )}
      <Action
        label={paused ? 'Resume' : 'Pause'}
        needs="steer_migrations"
        look={paused ? 'primary' : undefined}
        run={() => update({ paused: !paused })}
      />
      {!applyReverse && change?.phase !== 'contracting' && (
        <Action
          label="Reverse"
          needs="steer_migrations"
          look="risky"
          ask={{
            title: `Reverse ${id}?`,
            lead: change
              ? 'It runs back to 0%, and the rollout and the confirmation are forgotten. Do this only while the application writes both shapes.'
              : 'It runs back to 0% for every tenant. The application must still read the old shape.',
          }}
          run={() => (change ? api.changes.reverse(id) : update({ applyReverse: true }))}
        />
      )}
      {applyReverse && change && <StartChange id={id} days={change.compatibilityDays} />}
      {applyReverse && !change && (
        <Action
          label="Run forward"
          needs="steer_migrations"
          ask={{
            title: `Run ${id} forward again?`,
            lead: 'It migrates every tenant to the new shape.',
          }}
          run={() => update({ applyReverse: false })}
        />
      )}
    </>
  );
}

function StartChange({ id, days }: { id: string; days: number }): VNode {
  const { api } = useSession();
  return (
    <Action
      label="Start change"
      needs="steer_migrations"
      look="primary"
      ask={{
        title: `Start ${id}?`,
        lead: "Expand adds the new shape on every instance. The backfill waits for each one's version.",
        fields: [
          {
            name: 'compatibilityDays',
            label: 'Days that both shapes are kept',
            kind: 'whole',
            initial: days,
          },
        ],
      }}
      run={(body: Omit<NewChange, 'id'>) => api.changes.start({ ...body, id })}
    />
  );
}
