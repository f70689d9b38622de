import { noFields } from '../../client/fields.js';
import { instanceInspection, type InstanceInspection } from '../../client/inspection.js';
import type { Instance } from '../../client/registry.js';
import { profileOf } from '../../jobs/profiles.js';
import type { Resources } from '../../jobs/resources.js';
import { getInspection } from '../../store/inspections.js';
import { getInstance } from '../../store/instances.js';
import { taskQueueOf } from '../../store/regions.js';
import { route } from '../route.js';

export const inspectionRoutes = [
  route({
    method: 'get',
    path: '/instances/:id/inspection',
    summary: "Show an instance's latest inspection, without reading its database",
    permission: 'read',
    reply: instanceInspection,
    async handle({ resources, id }) {
      const instance = await getInstance(resources.pool, id);
      // Asked first, so that an inspection which has ended is shown with its result.
      const running = await resources.temporal.isInspecting(id);
      return { running, ...(await latestOf(resources, instance)) };
    },
  }),
  route({
    method: 'post',
    path: '/instances/:id/inspection',
    summary: "Have a worker check the instance's database against its profile, unless one is at it",
    permission: 'start_jobs',
    body: noFields,
    status: 202,
    reply: instanceInspection,
    async handle({ resources, id }) {
      const instance = await getInstance(resources.pool, id);
      await resources.temporal.startInspection(id, await taskQueueOf(resources.pool, id));
      return { running: true, ...(await latestOf(resources, instance)) };
    },
  }),
];

async function latestOf(
  resources: Resources,
  instance: Instance,
): Promise<Omit<InstanceInspection, 'running'>> {
  const { profile, result, error } = await getInspection(resources.pool, instance.id);
  const isCurrent =
    JSON.stringify(profile) === JSON.stringify(profileOf(resources, instance).written);
  return { result, error, outdated: result !== null && !isCurrent };
}
