import type { VNode } from 'preact';
import { useRoute } from 'preact-iso/router';
import { Loaded } from '../data/loaded.js';
import { useResource } from '../data/resource.js';
import { formatCount, formatDuration } from '../format.js';
import { useSession } from '../session.js';
import { Notice } from '../ui/notice.js';
import { Card, Facts, Page } from '../ui/page.js';
import { Bar, toneOf } from '../ui/status.js';
import { Conditions } from './conditions.js';
import { MigrationActions } from './migration-actions.js';
import { MigrationStatus, UpgradeWarnings, type Subject } from './migration-status.js';
import { MigrationErrors, TenantProgressList } from './tenant-progress.js';

export function MigrationPage(): VNode {
  const { id = '' } = useRoute().params;
  const { api } = useSession();
  const shown = useResource(
    async (call): Promise<Subject> => {
      const migration = await api.backgroundMigrations.get(id, call);
      if (migration.kind !== 'change') return { migration };
      return { migration, change: await api.changes.get(id, call) };
    },
    [id],
  );
  return <Loaded from={shown}>{(loaded) => <MigrationView {...loaded} />}</Loaded>;
}

function MigrationView({ migration, change }: Subject): VNode {
  const { id, description, status, reason, slowed } = migration;
  return (
    <Page
      title={id}
      parent={{ name: 'Migrations', href: '/migrations' }}
      lead={description}
      badges={<MigrationStatus migration={migration} change={change} />}
      actions={<MigrationActions migration={migration} change={change} />}
    >
      {change?.error && (
        <Notice tone="bad" title="A step of the change is failing">
          <p>{change.error}</p>
        </Notice>
      )}
      {reason && (
        <Notice tone={status === 'stalled' || status === 'paused' ? toneOf(status) : 'neutral'}>
          <p>{reason}</p>
        </Notice>
      )}
      {slowed && (
        <Notice tone="warn" title="It has slowed itself down">
          <p>{slowed.reason}</p>
        </Notice>
      )}
      <UpgradeWarnings of={[migration]} />
      <Progress migration={migration} />
      {change && <Conditions change={change} />}
      <MigrationErrors errors={migration.errors} />
      <div class="columns">
        <TenantProgressList migration={migration} />
        <Definition migration={migration} />
      </div>
    </Page>
  );
}

function Progress({ migration }: Subject): VNode {
  const { progress, status, direction, tenants = [] } = migration;
  const { batchSize, intervalMs, concurrency } = { ...migration.pace, ...migration.slowed };
  const done = tenants.filter((tenant) => tenant.status === 'done').length;
  return (
    <Card>
      <div class="progress stack padded">
        <div class="headline">
          <p>
            <strong>In the new shape</strong>{' '}
            {direction === 'down' && <span class="muted">· going back to 0%</span>}
          </p>
          <span class="number">{Math.floor(progress * 100)}%</span>
        </div>
        <Bar percent={progress * 100} status={status} label="Data in the new shape" />
        <Facts
          layout="figures"
          of={{
            [migration.global ? 'Instances done' : 'Tenants done']:
              `${formatCount(done)} of ${formatCount(tenants.length)}`,
            'Batch size': formatCount(batchSize),
            'Rest after a batch': formatDuration(intervalMs),
            'At once': formatCount(concurrency),
          }}
        />
      </div>
    </Card>
  );
}

function Definition({ migration }: Subject): VNode {
  const { team, component, store, introduced, deprecated, nonDestructive, canaries } = migration;
  return (
    <Card title="Definition">
      <Facts
        of={{
          Team: team,
          Component: component,
          Store: store.service ? `${store.service} (${store.kind})` : store.kind,
          Introduced: introduced,
          Deprecated: deprecated,
          'Older code': nonDestructive ? 'Can read migrated data' : 'Cannot read migrated data',
          Canaries: canaries.join(', '),
        }}
      />
    </Card>
  );
}
