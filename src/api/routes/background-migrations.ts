import { z } from 'zod';
import {
  backgroundMigration,
  migrationError,
  tenantProgress,
  versionCheck,
} from '../../client/evolution-replies.js';
import { backgroundMigrationChanges } from '../../client/evolution.js';
import { noFields } from '../../client/fields.js';
import {
  errorFilter,
  migrationFilter,
  progressFilter,
  versionQuery,
  viewQuery,
} from '../../client/filters.js';
import { getMigration, steerMigration } from '../../jobs/evolution/steering.js';
import { pageOf } from '../../jobs/evolution/tenant-lists.js';
import { checkVersion } from '../../jobs/evolution/version-gate.js';
import { MigrationView } from '../../jobs/evolution/views.js';
import type { Resources } from '../../jobs/resources.js';
import { forgetMigration, listMigrations } from '../../store/background-migrations.js';
import { migrationErrorFor, migrationFor, tenantProgressFor } from '../access/error-details.js';
import { sendPage } from '../paging.js';
import { route } from '../route.js';

export const backgroundMigrationRoutes = [
  route({
    method: 'get',
    path: '/background-migrations',
    summary: 'List background migrations',
    permission: 'read',
    query: migrationFilter,
    reply: backgroundMigration.array(),
    async handle(call) {
      const { pool } = call.resources;
      const shown = [];
      for (const record of sendPage(
        call,
        await listMigrations(pool, call.query, call.query.kind),
      )) {
        shown.push(
          migrationFor(call, (await MigrationView.of(pool, record)).asMigration(call.query)),
        );
      }
      return shown;
    },
  }),
  route({
    method: 'get',
    path: '/background-migrations/check',
    summary: 'Ask whether the data is ready for a version of the application',
    permission: 'read',
    query: versionQuery,
    reply: versionCheck,
    handle({ resources: { pool }, query: { to, instanceId } }) {
      return checkVersion(pool, to, instanceId);
    },
  }),
  route({
    method: 'get',
    path: '/background-migrations/:id',
    summary: 'Show a background migration',
    permission: 'read',
    query: viewQuery,
    reply: backgroundMigration,
    handle: async (call) => migrationFor(call, (await viewOf(call)).asMigration(call.query)),
  }),
  route({
    method: 'get',
    path: '/background-migrations/:id/tenants',
    summary: "List a background migration's progress by tenant",
    permission: 'read',
    query: progressFilter,
    reply: tenantProgress.array(),
    async handle(call) {
      const { status } = call.query;
      const found = (await viewOf(call))
        .tenants()
        .filter(({ item }) => !status || item.status === status);
      return sendPage(call, pageOf(found, call.query)).map((one) => tenantProgressFor(call, one));
    },
  }),
  route({
    method: 'get',
    path: '/background-migrations/:id/errors',
    summary: "List each tenant's latest error in a background migration",
    permission: 'read',
    query: errorFilter,
    reply: migrationError.array(),
    async handle(call) {
      const { resolved } = call.query;
      const found = (await viewOf(call))
        .errors()
        .filter(({ item }) => !resolved || String(item.resolved) === resolved);
      return sendPage(call, pageOf(found, call.query)).map((one) => migrationErrorFor(call, one));
    },
  }),
  route({
    method: 'patch',
    path: '/background-migrations/:id',
    summary: 'Pause, pace or reverse a background migration',
    permission: 'steer_migrations',
    // Strict, so that `?paused=true` is refused and not ignored.
    query: viewQuery.strict(),
    body: backgroundMigrationChanges,
    reply: backgroundMigration,
    async handle({ resources, id, query, body, caller }) {
      const record = await steerMigration(resources, id, body, caller.name);
      return (await MigrationView.of(resources.pool, record)).asMigration(query);
    },
  }),
  route({
    method: 'post',
    path: '/background-migrations/:id/forget',
    summary: 'Forget a migration whose file has been deleted, so that it guards no version',
    permission: 'forget_migrations',
    body: noFields,
    reply: z.object({ id: z.string() }),
    async handle({ resources: { pool }, id }) {
      await getMigration(pool, id);
      await forgetMigration(pool, id);
      return { id };
    },
  }),
];

async function viewOf(call: { resources: Resources; id: string }): Promise<MigrationView> {
  const { pool } = call.resources;
  return MigrationView.of(pool, await getMigration(pool, call.id));
}
