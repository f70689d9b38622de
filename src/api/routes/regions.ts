import { pageQuery } from '../../client/filters.js';
import { region } from '../../client/registry.js';
import { listRegions, removeRegion } from '../../store/regions.js';
import { sendPage } from '../paging.js';
import { route } from '../route.js';

export const regionRoutes = [
  route({
    method: 'get',
    path: '/regions',
    summary: 'List the regions that have workers of their own',
    permission: 'read',
    query: pageQuery,
    reply: region.array(),
    handle: async (call) => sendPage(call, await listRegions(call.resources.pool, call.query)),
  }),
  route({
    method: 'delete',
    path: '/regions/:id',
    summary: "Give a region's data steps back to every worker",
    permission: 'edit_registry',
    reply: region,
    handle: ({ resources, id }) => removeRegion(resources.pool, id),
  }),
];
