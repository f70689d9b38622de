import type { VNode } from 'preact';
import { useLocation } from 'preact-iso/router';
import type { Instance, InstanceChanges } from '../../../src/client/registry.js';
import { Action } from '../forms/action.js';
import { useSession } from '../session.js';
import { Status } from '../ui/status.js';
import { LABELS } from '../words/labels.js';

export function InstanceStatus({ instance: { status, closingAt } }: { instance: Instance }): VNode {
  return <Status of={status === 'active' && closingAt ? 'closing' : status} />;
}

export function CloseInstance({
  instance: { id, name, closingAt },
}: {
  instance: Instance;
}): VNode {
  const { api } = useSession();
  if (closingAt) {
    const reopen = (): Promise<Instance> => api.instances.update(id, { closingAt: null });
    return <Action key="reopen" label="Reopen" needs="edit_registry" run={reopen} />;
  }
  return (
    <Action
      label="Mark as closing"
      needs="edit_registry"
      ask={{
        title: `Mark ${name} as closing`,
        lead: 'From now on it takes no new tenants, and an event gives notice. Its tenants stay until you move them.',
        fields: [{ name: 'closingAt', label: LABELS.closingAt, kind: 'date', required: true }],
      }}
      run={(body: InstanceChanges) => api.instances.update(id, body)}
    />
  );
}

export function RemoveInstance({ instance: { id, name } }: { instance: Instance }): VNode {
  const { api } = useSession();
  const { route } = useLocation();
  return (
    <Action
      label="Remove"
      needs="edit_registry"
      look="risky"
      ask={{
        title: `Remove ${name}?`,
        lead: 'Its secrets are erased, and tenants that were deleted from it can no longer be restored. Its database is not touched.',
        typed: name,
      }}
      run={async () => {
        await api.instances.remove(id);
        route('/instances');
      }}
    />
  );
}
