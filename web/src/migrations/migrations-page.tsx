import type { VNode } from 'preact';
import { Loaded } from '../data/loaded.js';
import { useResource } from '../data/resource.js';
import { Action } from '../forms/action.js';
import { pathTo } from '../paths.js';
import { useSession } from '../session.js';
import { Empty, Notice } from '../ui/notice.js';
import { Card, Page } from '../ui/page.js';
import { Table } from '../ui/table.js';
import { plainWords } from '../words/plain-words.js';
import { ProgressInBrief } from './migration-progress.js';
import { MigrationStatus, UpgradeWarnings, type Subject } from './migration-status.js';

export function MigrationsPage(): VNode {
  const { api } = useSession();
  const lists = useResource(
    async (call) => {
      const [migrations, changes] = await Promise.all([
        api.backgroundMigrations
          .list({ view: 'summary', kind: 'background' }, call)
          .then((page) => page.all()),
        api.changes.list({ view: 'summary' }, call).then((page) => page.all()),
      ]);
      return { migrations, changes };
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
        {({ migrations, changes }) => (
          <>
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
