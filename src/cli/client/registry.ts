import type {
  DiscoveryProgress,
  Instance,
  InstanceChanges,
  TenantStatus,
} from '../../client/registry.js';
import { readJsonFile } from '../../files/json.js';
import { Refusal } from '../../runtime/errors.js';
import { ProgressBar } from '../../terminal/progress-bar.js';
import { table } from '../../terminal/table.js';
import { count, printable, shellWord } from '../../terminal/text.js';
import { allInstances, findInstance, instanceNames, WHOLE_PAGES } from './names.js';
import type { Session } from './session.js';

const MOST_DISCOVERED_SHOWN = 50;

export interface TenantListFlags {
  search?: string;
  instance?: string;
  status?: TenantStatus;
}

export interface TenantFlags {
  instance: string;
  name?: string;
}

interface MaskingFlags {
  /** A file, or false to remove the rules. */
  masking?: string | false;
  requiresMasking?: boolean;
}

export interface InstanceFlags extends MaskingFlags {
  region: string;
  mongoUri: string;
  appUrl?: string;
  profile?: string;
}

export interface ProfileFlags extends MaskingFlags {
  profile?: string;
  defaultProfile?: boolean;
}

export async function listTenants(session: Session, flags: TenantListFlags): Promise<void> {
  const { instance, status, search } = flags;
  const instanceId =
    instance === undefined ? undefined : (await findInstance(session, instance)).id;
  const page = await session.api.tenants.list({ instanceId, status, search, ...WHOLE_PAGES });
  const [tenants, nameOf] = [await page.all(), await instanceNames(session)];
  const rows = tenants.map((tenant) => [
    tenant.code,
    tenant.name,
    nameOf(tenant.instanceId),
    tenant.writeFrozen ? `${tenant.status}, writes frozen` : tenant.status,
  ]);
  const none = search
    ? 'No tenant matches.'
    : `No tenants. To register some: ${session.command('instances discover NAME')}`;
  session.output.result(tenants, () =>
    rows.length > 0 ? table(['Code', 'Name', 'Instance', 'Status'], rows) : printable(none),
  );
}

export async function addTenant(session: Session, code: string, flags: TenantFlags): Promise<void> {
  const { id: instanceId, name } = await findInstance(session, flags.instance);
  const tenant = await session.api.tenants.create({ instanceId, code, name: flags.name ?? code });
  session.output.result(tenant, () => printable(`Registered ${tenant.code} on "${name}".`));
}

export async function listInstances(session: Session): Promise<void> {
  const instances = await allInstances(session);
  const head = ['Name', 'Region', 'Database', 'Profile', 'Application', 'Status', 'Id'];
  const rows = instances.map((one) => [
    one.name,
    one.region,
    one.databaseName,
    one.profile ? 'its own' : 'default',
    one.apiUrl,
    one.closingAt ? `${one.status}, closes ${one.closingAt.slice(0, 10)}` : one.status,
    one.id,
  ]);
  session.output.result(instances, () =>
    rows.length > 0 ? table(head, rows) : 'No instances. See: tenantflow instances add --help',
  );
}

export async function addInstance(
  session: Session,
  name: string,
  { region, mongoUri, appUrl: apiUrl, profile: file, ...flags }: InstanceFlags,
): Promise<void> {
  const { api, output } = session;
  const profile = await readProfile(file);
  // The API allows two of one name, but then neither could be named here.
  const all = await allInstances(session);
  if (all.some((one) => one.name === name.trim() && one.status === 'active')) {
    throw new Refusal('instance_name_taken', `An instance is called "${name}" already.`);
  }
  const apiToken = (apiUrl && output.host.env.TENANTFLOW_APP_TOKEN?.trim()) || undefined;
  const instance = await api.instances.create({
    name,
    region,
    mongoUri,
    apiUrl,
    apiToken,
    profile,
    ...(await maskingChanges(flags)),
  });
  output.result(instance, () =>
    printable(`Registered the database "${instance.databaseName}" as "${instance.name}".`),
  );
  const next = session.command(`instances discover ${shellWord(instance.name)}`);
  output.note(`To register its tenants: ${next}`);
}

export async function updateInstance(
  session: Session,
  name: string,
  flags: ProfileFlags,
): Promise<void> {
  const profile = flags.defaultProfile ? null : await readProfile(flags.profile);
  const { masking, requiresMasking } = await maskingChanges(flags);
  const changes = { profile, masking, requiresMasking };
  if (Object.values(changes).every((change) => change === undefined)) {
    const message = 'Give --profile FILE, --default-profile, --masking FILE or --requires-masking.';
    throw new Refusal('nothing_to_change', message);
  }
  const { id } = await findInstance(session, name);
  const instance = await session.api.instances.update(id, changes);
  const which = profile ? `the profile in ${flags.profile}` : 'the default profile';
  const rules = masking ? `the masking rules in ${flags.masking}` : 'no masking rules';
  const takes = requiresMasking ? 'only masked tenants' : 'unmasked tenants too';
  const lines = [
    ...(profile === undefined ? [] : [`New jobs on "${instance.name}" use ${which}.`]),
    ...(masking === undefined ? [] : [`"${instance.name}" has ${rules}.`]),
    ...(requiresMasking === undefined ? [] : [`"${instance.name}" takes ${takes}.`]),
  ];
  session.output.result(instance, () => lines.map(printable).join('\n'));
}

export async function discover(session: Session, name: string): Promise<void> {
  const { api, output } = session;
  const instance = await findInstance(session, name);
  const bar = new ProgressBar(output.host.stderr);
  let totals = { registered: 0, skipped: 0 };
  const onProgress = ({ found, checked, ...soFar }: DiscoveryProgress): void => {
    totals = soFar;
    const percent = found > 0 ? (100 * checked) / found : 100;
    bar.show(percent, `checked ${count(checked)} of ${count(found)} tenant records`);
  };
  output.note(`Reading the tenant records of "${instance.name}"`);
  const listAtMost = output.isJson ? undefined : MOST_DISCOVERED_SHOWN;
  const result = await api.instances
    .discover(instance.id, { onProgress, listAtMost })
    .finally(() => bar.end());

  const { registered, skipped } = result;
  const rows = registered.map((tenant) => [tenant.code, tenant.name]);
  const more = (total: number, shown: number, advice: string): string[] =>
    total > shown ? [printable(`And ${count(total - shown)} more. ${advice}`)] : [];
  const listing = session.command(`tenants list --instance ${shellWord(name)}`);
  output.result(result, () =>
    [
      ...(rows.length > 0 ? [table(['Code', 'Name'], rows)] : []),
      ...more(totals.registered, rows.length, `See: ${listing}`),
      ...skipped.map(({ code, reason }) => printable(`Skipped ${code}: ${reason}`)),
      ...more(totals.skipped, skipped.length, 'With --json, all that are skipped are listed.'),
      rows.length > 0
        ? `New tenants: ${count(totals.registered)}.`
        : "No new tenants. They are found by the records that the instance's tenancy profile names.",
    ].join('\n'),
  );
}

async function maskingChanges({
  masking: file,
  requiresMasking,
}: MaskingFlags): Promise<InstanceChanges> {
  if (typeof file !== 'string')
    return { masking: file === false ? null : undefined, requiresMasking };
  const { readRules } = await import('../../tenant-data/transform/mask/rules.js');
  return { masking: (await readRules(file)).written, requiresMasking };
}

/** The API checks what is in it. */
async function readProfile(file: string | undefined): Promise<Instance['profile'] | undefined> {
  if (file === undefined) return undefined;
  const content = await readJsonFile(file);
  if (content && typeof content === 'object' && !Array.isArray(content)) return { ...content };
  throw new Refusal('invalid_profile', `The tenancy profile ${file} must be a JSON object.`);
}
