import { permissionsOf } from '../../client/roles.js';
import { route } from '../route.js';

export const meRoute = route({
  method: 'get',
  path: '/me',
  summary: 'Show who the caller is, and what it may do',
  role: 'viewer',
  handle: ({ caller: { name, role } }) =>
    Promise.resolve({ name, role, permissions: permissionsOf(role ? [role] : []) }),
});
