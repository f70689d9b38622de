import type { TenantStatus } from '../../client/registry.js';
import { Refusal } from '../../errors.js';
import { table } from '../../terminal/table.js';
import { count, printable, shellWord } from '../../terminal/text.js';
import { allInstances, findInstance, instanceNames, WHOLE_PAGES } from './names.js';
import type { Session } from './session.js';

export interface TenantListFlags {
  instance?: string;
  status?: TenantStatus;
}

export interface TenantFlags {
  instance: string;
  name?: string;
}

export interface InstanceFlags {
  region: string;
  mongoUri: string;
  appUrl?: string;
}

export async function listTenants(session: Session, flags: TenantListFlags): Promise<void> {
  const { instance, status } = flags;
  const instanceId =
    instance === undefined ? undefined : (await findInstance(session, instance)).id;
  const page = await session.api.tenants.list({ instanceId, status, ...WHOLE_PAGES });
  const [tenants, nameOf] = [await page.all(), await instanceNames(session)];
  const rows = tenants.map((tenant) => [
    tenant.code,
    tenant.name,
    nameOf(tenant.instanceId),
    tenant.writeFrozen ? `${tenant.status}, writes frozen` : tenant.status,
  ]);
  session.output.result(tenants, () =>
    rows.length > 0
      ? table(['Code', 'Name', 'Instance', 'Status'], rows)
      : printable(`No tenants. To register some: ${session.command('instances discover NAME')}`),
  );
}

export async function addTenant(session: Session, code: string, flags: TenantFlags): Promise<void> {
  const { id: instanceId, name } = await findInstance(session, flags.instance);
  const tenant = await session.api.tenants.create({ instanceId, code, name: flags.name ?? code });
  session.output.result(tenant, () => printable(`Registered ${tenant.code} on "${name}".`));
}

export async function listInstances(session: Session): Promise<void> {
  const instances = await allInstances(session);
  const head = ['Name', 'Region', 'Database', 'Application', 'Status', 'Id'];
  const rows = instances.map((one) => [
    one.name,
    one.region,
    one.databaseName,
    one.apiUrl,
    one.status,
    one.id,
  ]);
  session.output.result(instances, () =>
    rows.length > 0 ? table(head, rows) : 'No instances. See: tenantflow instances add --help',
  );
}

export async function addInstance(
  session: Session,
  name: string,
  { region, mongoUri, appUrl: apiUrl }: InstanceFlags,
): Promise<void> {
  const { api, output } = session;
  // The API allows two of one name, but then neither could be named here.
  const all = await allInstances(session);
  if (all.some((one) => one.name === name.trim() && one.status === 'active')) {
    throw new Refusal('instance_name_taken', `An instance is called "${name}" already.`);
  }
  const apiToken = (apiUrl && output.host.env.TENANTFLOW_APP_TOKEN?.trim()) || undefined;
  const instance = await api.instances.create({ name, region, mongoUri, apiUrl, apiToken });
  output.result(instance, () =>
    printable(`Registered the database "${instance.databaseName}" as "${instance.name}".`),
  );
  const next = session.command(`instances discover ${shellWord(instance.name)}`);
  output.note(`To register its tenants: ${next}`);
}

export async function discover(session: Session, name: string): Promise<void> {
  const found = await session.api.instances.discover((await findInstance(session, name)).id);
  const { registered, skipped } = found;
  const rows = registered.map((tenant) => [tenant.code, tenant.name]);
  session.output.result(found, () =>
    [
      ...(rows.length > 0 ? [table(['Code', 'Name'], rows)] : []),
      ...skipped.map(({ code, reason }) => printable(`Skipped ${code}: ${reason}`)),
      rows.length > 0
        ? `New tenants: ${count(rows.length)}.`
        : "No new tenants. They are found by the tenantRecord of the API's tenancy profile.",
    ].join('\n'),
  );
}
