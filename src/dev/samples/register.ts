import type { TenantflowClient } from '../../client/rest.js';
import type { State } from '../data-directory.js';
import type { SampleApplication } from './application.js';
import { writeSampleData } from './data.js';
import { SAMPLE_MASKING } from './masking.js';
import { activeAddressesOf, SAMPLE_TENANTS } from './tenants.js';

export interface Region {
  name: string;
  /** The application's database in this region. */
  mongoUri: string;
  application: SampleApplication;
}

type Registered = State['regions'][string];

/** Fills and registers a region on the first start. Later, it only follows a change of port. */
export async function ensureSamples(
  admin: TenantflowClient,
  region: Region,
  last: Registered | undefined,
): Promise<Registered> {
  const addresses = { mongoUri: region.mongoUri, apiUrl: region.application.url };
  if (!last) return { id: await addSamples(admin, region), ...addresses };
  const moved = Object.entries(addresses).filter(([, now]) => !Object.values(last).includes(now));
  if (moved.length > 0) {
    await admin.instances.update(last.id, Object.fromEntries(moved));
  }
  return { id: last.id, ...addresses };
}

/** Every step can be repeated, since the first start may have been cut short. */
async function addSamples(admin: TenantflowClient, region: Region): Promise<string> {
  const samples = SAMPLE_TENANTS.filter((tenant) => tenant.region === region.name);
  await writeSampleData(region.mongoUri, samples);

  const instance = {
    name: `sample-${region.name}`,
    region: region.name,
    mongoUri: region.mongoUri,
    apiUrl: region.application.url,
    apiToken: region.application.token,
    masking: SAMPLE_MASKING,
  };
  const instances = await (await admin.instances.list()).all();
  const begun = instances.find(({ name }) => name === instance.name);
  const { id } = begun
    ? await admin.instances.update(begun.id, instance)
    : await admin.instances.create(instance);

  await admin.instances.discover(id);
  for (const sample of samples) {
    const members = activeAddressesOf(sample).map((email, at) => ({
      email,
      role: at === 0 ? 'admin' : 'member',
    }));
    for await (const tenant of await admin.tenants.list({ instanceId: id, code: sample.code })) {
      await admin.tenants.replaceMembers(tenant.id, members);
    }
  }
  return id;
}
