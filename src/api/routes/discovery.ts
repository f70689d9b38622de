import { noFields } from '../../client/fields.js';
import { discovery, discoveryOptions } from '../../client/registry.js';
import { registerFindings, type Findings } from '../../jobs/discovery.js';
import { wakeDueMigrations } from '../../jobs/evolution/workflows.js';
import { checkMayRegister } from '../../jobs/moves.js';
import { profileOf } from '../../jobs/profiles.js';
import type { Resources } from '../../jobs/resources.js';
import { getInstanceWithSecrets } from '../../store/instances.js';
import { route } from '../route.js';
import { readTenantRecords } from '../tenant-records.js';

export const discoveryRoutes = [
  route({
    method: 'post',
    path: '/instances/:id/discover',
    summary: "Register the tenants found in the instance's database",
    permission: 'edit_registry',
    body: noFields,
    reply: discovery,
    async handle({ resources, id }) {
      const discovered = await registerFindings(resources.pool, await find(resources, id));
      await wakeDueMigrations(resources);
      return discovered;
    },
  }),
  route({
    method: 'post',
    path: '/instances/:id/discover/stream',
    summary: 'Discover tenants, and follow that as server-sent events, `progress` and `result`',
    permission: 'edit_registry',
    body: discoveryOptions,
    reply: {
      contentType: 'text/event-stream',
      description:
        'The data of `progress` is `{found, checked, registered, skipped}`, all counts. That of `result`, which comes last, is a Discovery.',
    },
    async handle({ resources, id, body: { listAtMost }, response }) {
      // Before the first byte, so that a refusal still gets its own status.
      const findings = await find(resources, id);
      response.writeHead(200, { 'Content-Type': 'text/event-stream', 'X-Accel-Buffering': 'no' });
      const send = (event: string, data: object): void =>
        void response.write(`event: ${event}\ndata: ${JSON.stringify(data)}\n\n`);
      const { registered, skipped } = await registerFindings(resources.pool, findings, (progress) =>
        send('progress', progress),
      );
      await wakeDueMigrations(resources);
      send('result', {
        registered: registered.slice(0, listAtMost),
        skipped: skipped.slice(0, listAtMost),
      });
      response.end();
    },
  }),
];

async function find(resources: Resources, instanceId: string): Promise<Findings> {
  const instance = await getInstanceWithSecrets(resources.pool, resources.box, instanceId);
  const profile = profileOf(resources, instance);
  await checkMayRegister(resources.pool, instanceId);
  const { records } = await readTenantRecords(instance.mongoUri, profile);
  return { instanceId, profile, records };
}
