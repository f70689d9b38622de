import type { VNode } from 'preact';
import type {
  Change,
  ContractCondition,
  ContractRequest,
  RehearsalReport,
} from '../../../src/client/evolution.js';
import { Action } from '../forms/action.js';
import type { Field } from '../forms/fields.js';
import { InstanceLink } from '../registry/known-instances.js';
import { useSession } from '../session.js';
import { Icon } from '../ui/icon.js';
import { Card } from '../ui/page.js';
import { Table } from '../ui/table.js';
import { plainWords } from '../words/plain-words.js';
import { LABELS } from '../words/labels.js';

type Name = ContractCondition['name'];

const TITLES: Record<Name, string> = {
  migrated: 'All data in the new shape',
  window: 'Compatibility window',
  confirmation: "An operator's confirmation",
  rehearsal: 'Rehearsal under load',
};

const ACCEPT: Field<ContractRequest> = {
  name: 'acceptDifferences',
  label: LABELS.acceptDifferences,
  kind: 'tick',
  hint: 'Only if they differ because the application now writes the new shape alone.',
};

/** What must hold before the old shape may go, each with the action that settles it. */
export function Conditions({ change }: { change: Change }): VNode {
  const { api } = useSession();
  const { id, phase, conditions, differences, differencesAcceptedBy, migration } = change;
  // A request for contract counts first, and its dialog must stay to show a refusal.
  const isOpen = phase === 'expanding' || phase === 'migrating' || phase === 'counting';
  const isHeldUp =
    phase === 'contracting' &&
    !differencesAcceptedBy &&
    migration.errors.some(({ resolved }) => !resolved);
  return (
    <Card
      title="Conditions of contract"
      aside={
        (isOpen || isHeldUp) && (
          <Action
            label="Contract"
            needs="steer_migrations"
            look="risky"
            ask={{
              title: `Contract ${id}?`,
              lead: 'If every condition holds, the old shape is removed. That cannot be reversed.',
              fields: differences?.count || isHeldUp ? [ACCEPT] : [],
              typed: id,
            }}
            run={(body: ContractRequest) => api.changes.contract(id, body)}
          />
        )
      }
    >
      <ul class="conditions">
        {conditions.map(({ name, met, reason }) => (
          <li key={name} data-tone={met ? 'good' : 'neutral'}>
            <Icon name={met ? 'done' : 'pending'} />
            <div>
              <strong>{TITLES[name]}</strong>
              <span class="unseen">: {met ? 'holds' : 'does not hold'}</span>
              <p class="muted">{plainWords(reason)}</p>
            </div>
            {isOpen && <Settle name={name} change={change} />}
          </li>
        ))}
      </ul>
      {differences && differences.records.length > 0 && (
        <Table
          label="Records whose two shapes differ"
          rows={differences.records}
          columns={[
            { title: 'Differing record', cell: ({ name }) => <code>{name}</code> },
            { title: 'Instance', cell: ({ instanceId }) => <InstanceLink id={instanceId} /> },
          ]}
        />
      )}
    </Card>
  );
}

function Settle({ name, change }: { name: Name; change: Change }): VNode | null {
  const { api } = useSession();
  const { id, rolledOutAt, confirmation, compatibilityDays } = change;
  if (name === 'window' && !rolledOutAt && change.phase !== 'expanding') {
    return (
      <Action
        label="Record rollout"
        needs="steer_migrations"
        ask={{
          title: 'Record the rollout',
          lead: `Code that writes both shapes now runs everywhere. The ${compatibilityDays} days begin.`,
        }}
        run={() => api.changes.recordRollout(id)}
      />
    );
  }
  if (name === 'confirmation') {
    return (
      <Action
        label={confirmation ? 'Take back' : 'Confirm'}
        needs="steer_migrations"
        ask={
          confirmation
            ? undefined
            : {
                title: 'Confirm that no code uses the old shape',
                lead: 'No release that still runs may read or write it.',
                fields: [{ name: 'note', label: 'Note' }],
              }
        }
        run={({ note }: { note?: string }) =>
          api.changes.confirm(id, { confirmed: !confirmation, note })
        }
      />
    );
  }
  if (name !== 'rehearsal') return null;
  return (
    <Action
      label="Record rehearsal"
      needs="steer_migrations"
      ask={{
        title: 'Record a rehearsal',
        fields: [
          {
            name: 'report',
            label: 'Report',
            kind: 'json',
            required: true,
            hint: 'Paste the file that "tenantflow migrate rehearse --report" wrote.',
          },
        ],
      }}
      run={({ report }: { report: RehearsalReport }) => api.changes.recordRehearsal(id, report)}
    />
  );
}
