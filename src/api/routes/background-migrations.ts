import { z } from 'zod';
import { backgroundMigration, versionCheck } from '../../client/evolution-replies.js';
import { backgroundMigrationChanges } from '../../client/evolution.js';
import { noFields } from '../../client/fields.js';
import { pageQuery, versionQuery } from '../../client/filters.js';
import { getMigration, steerMigration } from '../../jobs/evolution/steering.js';
import { checkVersion } from '../../jobs/evolution/version-gate.js';
import { MigrationView } from '../../jobs/evolution/views.js';
import { forgetMigration, listMigrations } from '../../store/background-migrations.js';
import { migrationFor } from '../access/error-details.js';
import { sendPage } from '../paging.js';
import { route } from '../route.js';

export const backgroundMigrationRoutes = [
  route({
    method: 'get',
    path: '/background-migrations',
    summary: 'List background migrations',
    permission: 'read',
    query: pageQuery,
    reply: backgroundMigration.array(),
    async handle(call) {
      const { pool } = call.resources;
      const shown = [];
      for (const record of sendPage(call, await listMigrations(pool, call.query))) {
        shown.push(migrationFor(call, (await MigrationView.of(pool, record)).inFull()));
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
    reply: backgroundMigration,
    async handle(call) {
      const { pool } = call.resources;
      const view = await MigrationView.of(pool, await getMigration(pool, call.id));
      return migrationFor(call, view.inFull());
    },
  }),
  route({
    method: 'patch',
    path: '/background-migrations/:id',
    summary: 'Pause, pace or reverse a background migration',
    permission: 'steer_migrations',
    body: backgroundMigrationChanges,
    reply: backgroundMigration,
    async handle({ resources, id, body, caller }) {
      const record = await steerMigration(resources, id, body, caller.name);
      return (await MigrationView.of(resources.pool, record)).inFull();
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
