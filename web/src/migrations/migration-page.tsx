import type { VNode } from 'preact';
import { useRoute } from 'preact-iso/router';
import { Loaded } from '../data/loaded.js';
import { useResource } from '../data/resource.js';
import { useSession } from '../session.js';
import { Notice } from '../ui/notice.js';
import { Card, Facts, Page } from '../ui/page.js';
import { toneOf } from '../ui/status.js';
import { plainWords } from '../words/plain-words.js';
import { storeName } from '../words/terms.js';
import { Conditions } from './conditions.js';
import { MigrationActions } from './migration-actions.js';
import { MigrationProgress } from './migration-progress.js';
import { MigrationStatus, UpgradeWarnings, type Subject } from './migration-status.js';
import { MigrationErrors, TenantProgressList } from './tenant-progress.js';

export function MigrationPage(): VNode {
  const { id = '' } = useRoute().params;
  const { api } = useSession();
  const shown = useResource(
    async (call): Promise<Subject> => {
      const options = { ...call, view: 'summary' } as const;
      const migration = await api.backgroundMigrations.get(id, options);
      if (migration.kind !== 'change') return { migration };
      return { migration, change: await api.changes.get(id, options) };
    },
    [id],
  );
  return (
    <Loaded from={shown}>
      {(loaded) => <MigrationView key={loaded.migration.id} {...loaded} />}
    </Loaded>
  );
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
          <p>{plainWords(change.error)}</p>
        </Notice>
      )}
      {reason && (
        <Notice tone={status === 'stalled' || status === 'paused' ? toneOf(status) : 'neutral'}>
          <p>{plainWords(reason)}</p>
        </Notice>
      )}
      {slowed && (
        <Notice tone="warn" title="It has slowed itself down">
          <p>{plainWords(slowed.reason)}</p>
        </Notice>
      )}
      <UpgradeWarnings of={[migration]} />
      <MigrationProgress migration={migration} />
      {change && <Conditions change={change} />}
      {migration.errors.length > 0 && <MigrationErrors id={id} />}
      <TenantProgressList migration={migration} />
      <Definition migration={migration} />
    </Page>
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
          Store: store.service
            ? `${store.service} (${storeName(store.kind)})`
            : storeName(store.kind),
          Introduced: introduced,
          Deprecated: deprecated,
          'Older code': nonDestructive ? 'Can read migrated data' : 'Cannot read migrated data',
          Canaries: canaries.join(', '),
        }}
      />
    </Card>
  );
}
