import { identity } from '../../client/access.js';
import { permissionsOf, ROLES } from '../../client/roles.js';
import { route } from '../route.js';

export const meRoute = route({
  method: 'get',
  path: '/me',
  summary: 'Show who the caller is, and what it may do',
  permission: 'read',
  reply: identity,
  handle: ({ caller: { name, roles } }) =>
    Promise.resolve({
      name,
      role: ROLES.findLast((role) => roles.includes(role)) ?? 'viewer',
      permissions: permissionsOf(roles),
    }),
});
