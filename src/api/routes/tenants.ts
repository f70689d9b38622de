import { memberQuery, tenantFilter } from '../../client/filters.js';
import { member, memberList, newTenant, tenant } from '../../client/registry.js';
import { wakeDueMigrations } from '../../jobs/evolution/workflows.js';
import { checkMayRegister } from '../../jobs/moves.js';
import { dispatchEvents } from '../../jobs/outbox.js';
import { profileOf } from '../../jobs/profiles.js';
import { getInstance } from '../../store/instances.js';
import { announceMembers, listMembers, lockMembers, replaceMembers } from '../../store/members.js';
import { inTransaction } from '../../store/postgres.js';
import { Conflict } from '../../store/refusals.js';
import { createTenant, getTenant, listTenants } from '../../store/tenants.js';
import { checkCode } from '../../tenant-data/index.js';
import { sendPage } from '../paging.js';
import { API_PREFIX, route } from '../route.js';

export const tenantRoutes = [
  route({
    method: 'post',
    path: '/tenants',
    summary: 'Register a tenant',
    permission: 'edit_registry',
    body: newTenant,
    status: 201,
    reply: tenant,
    async handle({ resources, body, response }) {
      const { pool } = resources;
      checkCode(body.code, profileOf(resources, await getInstance(pool, body.instanceId)));
      await checkMayRegister(pool, body.instanceId, body.code);
      const created = await inTransaction(pool, (sql) => createTenant(sql, body));
      await wakeDueMigrations(resources);
      response.location(`${API_PREFIX}/tenants/${created.id}`);
      return created;
    },
  }),
  route({
    method: 'get',
    path: '/tenants',
    summary: 'List tenants',
    permission: 'read',
    query: tenantFilter,
    reply: tenant.array(),
    handle: async (call) =>
      sendPage(call, await listTenants(call.resources.pool, call.query, call.query)),
  }),
  route({
    method: 'get',
    path: '/tenants/:id',
    summary: 'Show a tenant',
    permission: 'read',
    reply: tenant,
    handle: ({ resources, id }) => getTenant(resources.pool, id),
  }),
  route({
    method: 'get',
    path: '/tenants/:id/members',
    summary: "List a tenant's members",
    permission: 'read',
    query: memberQuery,
    reply: member.array(),
    async handle(call) {
      await getTenant(call.resources.pool, call.id);
      return sendPage(call, await listMembers(call.resources.pool, call.id, call.query));
    },
  }),
  route({
    method: 'put',
    path: '/tenants/:id/members',
    summary: "Replace a tenant's members",
    permission: 'edit_registry',
    body: memberList,
    reply: member.array(),
    async handle({ resources, id, body }) {
      const members = await inTransaction(resources.pool, async (sql) => {
        await lockMembers(sql, id);
        const { status, code } = await getTenant(sql, id);
        if (status === 'archived') {
          throw new Conflict('tenant_archived', `Tenant ${code} has been deleted.`);
        }
        await replaceMembers(sql, id, body);
        const { items } = await listMembers(sql, id);
        // A tenant that a job is still making may yet be undone. That job announces its members.
        if (status === 'active') await announceMembers(sql, id, null);
        return items;
      });
      await dispatchEvents(resources);
      return members;
    },
  }),
];
