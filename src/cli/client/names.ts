// People know tenants by code and instances by name. The API knows both by id.
import type { Instance, Tenant } from '../../client/registry.js';
import { TenantflowError } from '../../client/rest.js';
import { Refusal } from '../../runtime/errors.js';
import type { Session } from './session.js';

export const WHOLE_PAGES = { limit: 1000 } as const;

export async function allInstances({ api }: Session): Promise<Instance[]> {
  return (await api.instances.list(WHOLE_PAGES)).all();
}

export async function findInstance(session: Session, nameOrId: string): Promise<Instance> {
  const all = await allInstances(session);
  const named = all.filter(({ id, name }) => id === nameOrId || name === nameOrId);
  const active = named.filter(({ status }) => status === 'active');
  const [only, ...others] = active.length > 0 ? active : named;
  if (!only) {
    throw new Refusal(
      'instance_not_found',
      `No instance is called "${nameOrId}". See: ${session.command('instances list')}`,
    );
  }
  if (others.length === 0) return only;
  const ids = [only, ...others].map(({ id, region }) => `${id} in ${region}`).join(', ');
  throw new Refusal(
    'ambiguous_instance',
    `Several instances are called "${nameOrId}": ${ids}. Give the id in place of the name.`,
  );
}

/** Of several tenants with one code, those that `fits` the command come first. */
export async function findTenant(
  session: Session,
  codeOrId: string,
  instance: string | undefined,
  fits: (tenant: Tenant) => boolean = ({ status }) => status !== 'archived',
): Promise<Tenant> {
  const instanceId =
    instance === undefined ? undefined : (await findInstance(session, instance)).id;
  const coded = await (await session.api.tenants.list({ code: codeOrId, instanceId })).all();
  const [only, ...others] = coded.some(fits) ? coded.filter(fits) : coded;
  if (only && others.length === 0) return only;
  if (only) throw await ambiguity(session, [only, ...others]);

  const byId = await session.api.tenants.get(codeOrId).catch(unlessMissing);
  if (byId && (instanceId ?? byId.instanceId) === byId.instanceId) return byId;
  const where = instance === undefined ? '' : ` on "${instance}"`;
  throw new Refusal(
    'tenant_not_found',
    `No tenant${where} has the code "${codeOrId}", which is compared exactly. See: ${session.command('tenants list')}`,
  );
}

export async function instanceNames(session: Session): Promise<(id: string | null) => string> {
  const names = new Map((await allInstances(session)).map(({ id, name }) => [id, name]));
  return (id) => (id === null ? '' : (names.get(id) ?? id));
}

function unlessMissing(error: unknown): undefined {
  if (error instanceof TenantflowError && error.status === 404) return undefined;
  throw error;
}

async function ambiguity(session: Session, tenants: Tenant[]): Promise<Refusal> {
  const nameOf = await instanceNames(session);
  const places = tenants.map(({ instanceId }) => `"${nameOf(instanceId)}"`).sort();
  return new Refusal(
    'ambiguous_tenant',
    `The code ${tenants[0]!.code} is on the instances ${places.join(' and ')}. Choose one with --instance.`,
  );
}
