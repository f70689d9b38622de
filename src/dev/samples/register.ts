import type { Instance, Tenant } from '../../client/registry.js';
import type { ApiClient } from '../api-client.js';
import type { State } from '../data-directory.js';
import type { SampleApplication } from './application.js';
import { writeSampleData } from './data.js';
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
  admin: ApiClient,
  region: Region,
  last: Registered | undefined,
): Promise<Registered> {
  const addresses = { mongoUri: region.mongoUri, apiUrl: region.application.url };
  if (!last) return { id: await addSamples(admin, region), ...addresses };
  const moved = Object.entries(addresses).filter(([, now]) => !Object.values(last).includes(now));
  if (moved.length > 0) {
    await admin.call('PATCH', `/instances/${last.id}`, Object.fromEntries(moved));
  }
  return { id: last.id, ...addresses };
}

/** Every step can be repeated, since the first start may have been cut short. */
async function addSamples(admin: ApiClient, region: Region): Promise<string> {
  const samples = SAMPLE_TENANTS.filter((tenant) => tenant.region === region.name);
  await writeSampleData(region.mongoUri, samples);

  const instance = {
    name: `sample-${region.name}`,
    region: region.name,
    mongoUri: region.mongoUri,
    apiUrl: region.application.url,
    apiToken: region.application.token,
  };
  const instances = await admin.call<Instance[]>('GET', '/instances?limit=1000');
  const begun = instances.find(({ name }) => name === instance.name);
  const { id } = begun
    ? await admin.call<Instance>('PATCH', `/instances/${begun.id}`, instance)
    : await admin.call<Instance>('POST', '/instances', instance);

  await admin.call('POST', `/instances/${id}/discover`, {});
  for (const sample of samples) {
    const query = `instanceId=${id}&code=${sample.code}`;
    const members = activeAddressesOf(sample).map((email, at) => ({
      email,
      role: at === 0 ? 'admin' : 'member',
    }));
    for (const tenant of await admin.call<Tenant[]>('GET', `/tenants?${query}`)) {
      await admin.call('PUT', `/tenants/${tenant.id}/members`, members);
    }
  }
  return id;
}
