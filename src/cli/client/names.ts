// People know tenants by code or name, and instances by name. The API knows both by id.
import type { Instance, Tenant } from '../../client/registry.js';
import { TenantflowError } from '../../client/rest.js';
import { Refusal } from '../../runtime/errors.js';
import { shellWord } from '../../terminal/text.js';
import type { Session } from './session.js';

export const WHOLE_PAGES = { limit: 1000 } as const;

/** No code has a colon. Tenants choose their names, so a name must never pass for a code. */
const BY_NAME = 'name:';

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

/** By code, id or `name:NAME`. Of several tenants, those that `fits` the command come first. */
export async function findTenant(
  session: Session,
  given: string,
  instance: string | undefined,
  fits: (tenant: Tenant) => boolean = ({ status }) => status !== 'archived',
): Promise<Tenant> {
  const instanceId =
    instance === undefined ? undefined : (await findInstance(session, instance)).id;
  const name = given.startsWith(BY_NAME) ? given.slice(BY_NAME.length) : '';
  const filter = name ? { search: name } : { code: given };
  const page = await session.api.tenants.list({ ...filter, instanceId, ...WHOLE_PAGES });
  const found = (await page.all()).filter((tenant) => !name || tenant.name === name);
  const [only, ...others] = found.some(fits) ? found.filter(fits) : found;
  if (only && others.length === 0) return only;
  if (only) throw await ambiguity(session, [only, ...others], name);

  const byId = name ? undefined : await session.api.tenants.get(given).catch(unlessMissing);
  if (byId && (instanceId ?? byId.instanceId) === byId.instanceId) return byId;
  const where = instance === undefined ? '' : ` on "${instance}"`;
  const what = name ? `name "${name}"` : `code "${given}"`;
  const hint = name ? '' : ` To go by its name, write ${shellWord(BY_NAME + given)}.`;
  throw new Refusal(
    'tenant_not_found',
    `No tenant${where} has the ${what}, which is compared exactly.${hint} See: ${session.command('tenants list')}`,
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

async function ambiguity(session: Session, tenants: Tenant[], name: string): Promise<Refusal> {
  const nameOf = await instanceNames(session);
  const places = tenants.map(({ instanceId }) => `"${nameOf(instanceId)}"`).sort();
  const what = name ? `name "${name}"` : `code ${tenants[0]!.code}`;
  return new Refusal(
    'ambiguous_tenant',
    `The ${what} is on the instances ${places.join(' and ')}. Choose one with --instance.`,
  );
}
