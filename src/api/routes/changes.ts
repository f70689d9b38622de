import {
  confirmation,
  contractRequest,
  newChange,
  rehearsalReport,
  rollout,
  type Change,
} from '../../client/evolution.js';
import { change } from '../../client/evolution-replies.js';
import { noFields } from '../../client/fields.js';
import { changeFilter, viewQuery, type ViewQuery } from '../../client/filters.js';
import { passesRehearsal } from '../../evolution/contract-conditions.js';
import {
  askForContract,
  getChange,
  recordInChange,
  recordRollout,
  reverseChange,
  startChange,
} from '../../jobs/evolution/steering.js';
import { MigrationView } from '../../jobs/evolution/views.js';
import type { Resources } from '../../jobs/resources.js';
import { Refusal } from '../../runtime/errors.js';
import { listMigrations, type MigrationRecord } from '../../store/background-migrations.js';
import { changeFor } from '../access/error-details.js';
import { sendPage } from '../paging.js';
import { API_PREFIX, route } from '../route.js';

export const changeRoutes = [
  route({
    method: 'get',
    path: '/changes',
    summary: 'List changes, started or not',
    permission: 'read',
    query: changeFilter,
    reply: change.array(),
    async handle(call) {
      const page = await listMigrations(call.resources.pool, call.query, 'change');
      const shown = [];
      for (const record of sendPage(call, page)) {
        shown.push(await show(call.resources, record, call.query));
      }
      return shown.map((each) => changeFor(call, each));
    },
  }),
  route({
    method: 'post',
    path: '/changes',
    summary: 'Start a change: expand, then migrate',
    permission: 'steer_migrations',
    body: newChange,
    status: 202,
    reply: change,
    async handle({ resources, body, response }) {
      const record = await startChange(resources, body.id, body.compatibilityDays);
      response.location(`${API_PREFIX}/changes/${body.id}`);
      return show(resources, record);
    },
  }),
  route({
    method: 'get',
    path: '/changes/:id',
    summary: 'Show a change, and which conditions of contract hold',
    permission: 'read',
    query: viewQuery,
    reply: change,
    async handle(call) {
      const record = await getChange(call.resources.pool, call.id);
      return changeFor(call, await show(call.resources, record, call.query));
    },
  }),
  route({
    method: 'post',
    path: '/changes/:id/rollout',
    summary: 'Record when expand was rolled out everywhere',
    permission: 'steer_migrations',
    body: rollout,
    reply: change,
    async handle({ resources, id, body }) {
      const at = body.at ? Date.parse(body.at) : Date.now();
      return show(resources, await recordRollout(resources, id, at));
    },
  }),
  route({
    method: 'post',
    path: '/changes/:id/confirmation',
    summary: 'Confirm that no code reads or writes the old shape, or take that back',
    permission: 'steer_migrations',
    body: confirmation,
    reply: change,
    async handle({ resources, id, body: { confirmed, note }, caller }) {
      const given = confirmed ? { by: caller.name, at: new Date().toISOString(), note } : null;
      return show(resources, await recordInChange(resources, id, { confirmation: given }));
    },
  }),
  route({
    method: 'post',
    path: '/changes/:id/rehearsal',
    summary: 'Record the result of a load rehearsal',
    permission: 'steer_migrations',
    body: rehearsalReport,
    reply: change,
    async handle({ resources, id, body, caller }) {
      if (body.id !== undefined && body.id !== id) {
        throw new Refusal('invalid_request', `This is the report of ${body.id}, not of ${id}.`);
      }
      const rehearsal = {
        by: caller.name,
        at: new Date().toISOString(),
        peakMs: body.peakMs,
        operations: body.operations,
        passed: passesRehearsal(body),
      };
      return show(resources, await recordInChange(resources, id, { rehearsal }));
    },
  }),
  route({
    method: 'post',
    path: '/changes/:id/contract',
    summary: 'Remove the old shape, if every condition holds',
    permission: 'steer_migrations',
    body: contractRequest,
    status: 202,
    reply: change,
    async handle({ resources, id, body, caller }) {
      const acceptedBy = body.acceptDifferences ? caller.name : null;
      return show(resources, await askForContract(resources, id, acceptedBy));
    },
  }),
  route({
    method: 'post',
    path: '/changes/:id/reverse',
    summary: 'Run a change back to 0%',
    permission: 'steer_migrations',
    body: noFields,
    status: 202,
    reply: change,
    handle: async ({ resources, id }) => show(resources, await reverseChange(resources, id)),
  }),
];

async function show(
  { pool }: Resources,
  record: MigrationRecord,
  query?: ViewQuery,
): Promise<Change> {
  return (await MigrationView.of(pool, record)).asChange(query);
}
