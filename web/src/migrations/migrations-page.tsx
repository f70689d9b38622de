import type { VNode } from 'preact';
import { useRef } from 'preact/hooks';
import type { BackgroundMigration, Change } from '../../../src/client/evolution.js';
import { Loaded } from '../data/loaded.js';
import { useResource } from '../data/resource.js';
import { Action } from '../forms/action.js';
import { pathTo } from '../paths.js';
import { useSession } from '../session.js';
import { Icon } from '../ui/icon.js';
import { Empty, Notice } from '../ui/notice.js';
import { Card, Page } from '../ui/page.js';
import { Table } from '../ui/table.js';
import { plainWords } from '../words/plain-words.js';
import { ProgressInBrief } from './migration-progress.js';
import { MigrationStatus, UpgradeWarnings, type Subject } from './migration-status.js';

/** A summary reads every tenant's state, so the page opens with a few and then adds the rest. */
const AT_FIRST = 2;

interface Lists {
  migrations: BackgroundMigration[];
  changes: Change[];
  isPartial?: boolean;
}

export function MigrationsPage(): VNode {
  const { api } = useSession();
  const isOpen = useRef(false);
  const lists = useResource<Lists>(
    async (call, show) => {
      const query = { view: 'summary', limit: isOpen.current ? undefined : AT_FIRST } as const;
      const [background, changes] = await Promise.all([
        api.backgroundMigrations.list({ ...query, kind: 'background' }, call),
        api.changes.list(query, call),
      ]);
      if (!isOpen.current && (background.next ?? changes.next)) {
        show({ migrations: background.items, changes: changes.items, isPartial: true });
      }
      isOpen.current = true;
      return { migrations: await background.all(), changes: await changes.all() };
    },
    [],
    { everyMs: 5000 },
  );
  return (
    <Page
      title="Migrations"
      lead="They change the shape of the data in small batches, while the application runs."
      actions={<CheckVersion />}
    >
      <Loaded from={lists}>
        {({ migrations, changes, isPartial }) => (
          <>
            {isPartial && (
              <p class="row muted" role="status">
                <Icon name="spinner" />
                Loading the other migrations, and their warnings
              </p>
            )}
            <UpgradeWarnings of={[...migrations, ...changes.map(({ migration }) => migration)]} />
            <List
              title="Background migrations"
              rows={migrations.map((migration) => ({ migration }))}
            />
            <List
              title="Expand, migrate, contract"
              rows={changes.map((change) => ({ migration: change.migration, change }))}
            />
          </>
        )}
      </Loaded>
    </Page>
  );
}

function List({ title, rows }: { title: string; rows: Subject[] }): VNode {
  return (
    <Card title={title}>
      {rows.length === 0 && (
        <Empty title="None is defined">
          Workers read them from <code>TENANTFLOW_MIGRATIONS_DIR</code> when they start.
        </Empty>
      )}
      <Table
        label={title}
        rows={rows.toSorted((a, b) => a.migration.id.localeCompare(b.migration.id))}
        keyOf={({ migration }) => migration.id}
        columns={[
          {
            title: 'Migration',
            class: 'half',
            cell: ({ migration, change }) => (
              <>
                <div class="row">
                  <a href={pathTo.migration(migration.id)}>{migration.id}</a>
                  <MigrationStatus migration={migration} change={change} />
                </div>
                <p class="muted">{migration.description}</p>
              </>
            ),
          },
          { title: 'Progress', class: 'half', cell: (row) => <ProgressInBrief {...row} /> },
          { title: 'Team', class: 'wide-only', cell: ({ migration }) => migration.team },
          {
            title: 'Since',
            class: 'number wide-only',
            cell: ({ migration }) => migration.introduced,
          },
        ]}
      />
    </Card>
  );
}

function CheckVersion(): VNode {
  const { api } = useSession();
  return (
    <Action
      label="Check a version"
      needs="read"
      ask={{
        title: 'Check a version',
        lead: 'Is the data ready for this version of the application, on every instance? Workers may count it again first, for up to 20 seconds.',
        fields: [{ name: 'to', label: 'Version', required: true, placeholder: '4.0' }],
        submit: 'Check',
      }}
      run={(query: { to: string }) => api.backgroundMigrations.check(query)}
      outcome={({ to, allowed, blockers, warnings = [] }) => (
        <div class="stack">
          <Notice
            tone={allowed ? 'good' : 'bad'}
            title={allowed ? `The data is ready for ${to}` : `Do not deploy ${to}`}
          >
            {blockers.map(({ id, reason }) => (
              <p>
                <a href={pathTo.migration(id)}>{id}</a>: {plainWords(reason)}
              </p>
            ))}
          </Notice>
          {warnings.map(({ message }) => (
            <Notice tone="warn">
              <p>{plainWords(message)}</p>
            </Notice>
          ))}
        </div>
      )}
    />
  );
}
