import type { VNode } from 'preact';
import { useLocation } from 'preact-iso/router';
import type { Instance, InstanceChanges, NewInstance } from '../../../src/client/registry.js';
import type { NewTenant } from '../../../src/client/registry.js';
import { Action } from '../forms/action.js';
import type { Field } from '../forms/fields.js';
import { pathTo } from '../paths.js';
import { useSession } from '../session.js';
import { targetInstance } from '../start/fields.js';
import { LABELS } from '../words/labels.js';
import { useInstances } from './known-instances.js';

function instanceFields(now?: Instance): Field<NewInstance>[] {
  const unchanged = now && 'Unchanged if left blank';
  return [
    { name: 'name', label: 'Name', required: true, initial: now?.name },
    { name: 'region', label: 'Region', required: true, initial: now?.region },
    {
      name: 'mongoUri',
      label: LABELS.mongoUri,
      kind: 'secret',
      required: !now,
      placeholder: unchanged ?? 'mongodb://host/database',
      hint: 'It must name the database. It is tried first, stored encrypted, and never shown again.',
    },
    {
      name: 'appVersion',
      label: LABELS.appVersion,
      initial: now?.appVersion,
      hint: 'Background migrations start once this reaches their version.',
    },
    { name: 'apiUrl', label: LABELS.apiUrl, initial: now?.apiUrl, rare: true },
    {
      name: 'apiToken',
      label: LABELS.apiToken,
      kind: 'secret',
      placeholder: unchanged,
      rare: true,
    },
    {
      name: 'profile',
      label: 'Tenancy profile',
      kind: 'json',
      initial: now?.profile && JSON.stringify(now.profile, null, 2),
      placeholder: 'The default if left blank',
      hint: '"tenantflow inspect" proposes one. Jobs that have begun keep theirs.',
      rare: true,
    },
    {
      name: 'masking',
      label: 'Masking rules',
      kind: 'json',
      initial: now?.masking && JSON.stringify(now.masking, null, 2),
      hint: '"tenantflow inspect --masking" proposes them.',
      rare: true,
    },
    {
      name: 'requiresMasking',
      label: LABELS.requiresMasking,
      kind: 'tick',
      initial: now?.requiresMasking,
      rare: true,
    },
    {
      name: 'services',
      label: 'Other stores',
      kind: 'json',
      hint: unchanged && 'What you enter replaces all that are set now.',
      placeholder: unchanged ?? '{"search": {"kind": "external", "taskQueue": "search-moves"}}',
      rare: true,
    },
  ];
}

export function RegisterInstance(): VNode {
  const { api } = useSession();
  const { route } = useLocation();
  return (
    <Action
      label="Register instance"
      needs="edit_registry"
      look="primary"
      ask={{ title: 'Register an instance', fields: instanceFields(), submit: 'Register' }}
      run={async (body: NewInstance) =>
        route(pathTo.instance((await api.instances.create(body)).id))
      }
    />
  );
}

export function EditInstance({ instance }: { instance: Instance }): VNode {
  const { api } = useSession();
  const cleared = { apiUrl: null, appVersion: null, profile: null, masking: null };
  return (
    <Action
      label="Edit"
      needs="edit_registry"
      ask={{ title: `Edit ${instance.name}`, fields: instanceFields(instance), submit: 'Save' }}
      run={(body: InstanceChanges) => api.instances.update(instance.id, { ...cleared, ...body })}
    />
  );
}

export function RegisterTenant(): VNode {
  const { api } = useSession();
  const { route } = useLocation();
  const instances = useInstances().data ?? [];
  return (
    <Action
      label="Register tenant"
      needs="edit_registry"
      ask={{
        title: 'Register a tenant',
        lead: 'For a tenant whose data is already in the database. It writes nothing there.',
        submit: 'Register',
        fields: [
          { ...targetInstance(instances), name: 'instanceId', label: 'Instance' },
          { name: 'code', label: 'Code', required: true, hint: 'As its documents spell it.' },
          { name: 'name', label: 'Name', required: true },
          { name: 'customerId', label: 'Customer id' },
        ],
      }}
      run={async (body: NewTenant) => route(pathTo.tenant((await api.tenants.create(body)).id))}
    />
  );
}
