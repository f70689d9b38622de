// Instances are few, and nearly every page names them, so all are loaded once for the whole console.
import { createContext, type ComponentChildren, type VNode } from 'preact';
import { useContext } from 'preact/hooks';
import type { Instance } from '../../../src/client/registry.js';
import { ChoiceFilter } from '../data/filters.js';
import { useResource, type Resource } from '../data/resource.js';
import { pathTo } from '../paths.js';
import { useSession } from '../session.js';

const InstancesContext = createContext<Resource<Instance[]>>({});

export function KnownInstances({ children }: { children: ComponentChildren }): VNode {
  const { api } = useSession();
  const instances = useResource(
    async (call) => {
      const all = await (await api.instances.list({ limit: 1000 }, call)).all();
      return all.sort((a, b) => a.name.localeCompare(b.name));
    },
    [],
    { everyMs: 10_000 },
  );
  return <InstancesContext.Provider value={instances}>{children}</InstancesContext.Provider>;
}

export function useInstances(): Resource<Instance[]> {
  return useContext(InstancesContext);
}

export function useInstanceName(id: string | null): string | undefined {
  return useInstances().data?.find((known) => known.id === id)?.name ?? id?.slice(0, 8);
}

export function InstanceLink({ id }: { id: string }): VNode {
  const name = useInstanceName(id);
  return (
    <a class="instance" href={pathTo.instance(id)}>
      {name}
    </a>
  );
}

export function InstanceFilter(): VNode {
  const { data = [] } = useInstances();
  return (
    <ChoiceFilter
      name="instanceId"
      label="Instance"
      options={data.map(({ id, name }) => [id, name])}
    />
  );
}
