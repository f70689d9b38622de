import { randomUUID } from 'node:crypto';
import { pageQuery } from '../../client/filters.js';
import { instance, instanceChanges, newInstance } from '../../client/registry.js';
import type { InstanceChanges } from '../../client/registry.js';
import { wakeDueMigrations, wakeMigrations } from '../../jobs/evolution/workflows.js';
import { dispatchEvents } from '../../jobs/outbox.js';
import { profileOf } from '../../jobs/profiles.js';
import type { Resources } from '../../jobs/resources.js';
import { Refusal } from '../../runtime/errors.js';
import { removeInstance, setClosing } from '../../store/instance-lifetime.js';
import {
  getInstance,
  getInstanceWithSecrets,
  HIDDEN_QUERY,
  listInstances,
  saveInstance,
} from '../../store/instances.js';
import { listJobs } from '../../store/jobs.js';
import { inTransaction, type Sql } from '../../store/postgres.js';
import { Conflict } from '../../store/refusals.js';
import { leaseHolders, parseProfile, parseRules, TenantDatabase } from '../../tenant-data/index.js';
import { sendPage } from '../paging.js';
import { API_PREFIX, route } from '../route.js';
import { readTenantRecords } from '../tenant-records.js';

export const instanceRoutes = [
  route({
    method: 'post',
    path: '/instances',
    summary: 'Register an instance, after trying its connection',
    permission: 'edit_registry',
    body: newInstance,
    status: 201,
    reply: instance,
    async handle({ resources, body: given, response }) {
      const body = withCheckedProfile(withoutHiddenQuery(given));
      if (body.masking) parseRules(body.masking);
      const { databaseName } = await readTenantRecords(body.mongoUri, profileOf(resources, body));
      const id = randomUUID();
      response.location(`${API_PREFIX}/instances/${id}`);
      const saved = await saveInstance(resources.pool, resources.box, {
        ...body,
        id,
        databaseName,
      });
      await wakeDueMigrations(resources);
      return saved;
    },
  }),
  route({
    method: 'get',
    path: '/instances',
    summary: 'List instances',
    permission: 'read',
    query: pageQuery,
    reply: instance.array(),
    handle: async (call) => sendPage(call, await listInstances(call.resources.pool, call.query)),
  }),
  route({
    method: 'get',
    path: '/instances/:id',
    summary: 'Show an instance',
    permission: 'read',
    reply: instance,
    handle: ({ resources, id }) => getInstance(resources.pool, id),
  }),
  route({
    method: 'patch',
    path: '/instances/:id',
    summary: 'Change an instance, or mark it as closing',
    permission: 'edit_registry',
    body: instanceChanges,
    reply: instance,
    async handle({ resources, id, caller, body: { closingAt, ...given } }) {
      const shown = await getInstance(resources.pool, id);
      const body = withCheckedProfile(withoutHiddenQuery(given, shown.apiUrl));
      if (body.masking) parseRules(body.masking);
      const profile = profileOf(resources, { ...shown, ...body });
      const tried = body.mongoUri ? await readTenantRecords(body.mongoUri, profile) : undefined;
      if (body.mongoUri) await refuseToStrandJobs(resources, id, body.mongoUri);
      const saved = await inTransaction(resources.pool, async (sql) => {
        const before = await getInstanceWithSecrets(sql, resources.box, id, { lock: true });
        const databaseName = tried?.databaseName ?? before.databaseName;
        if (databaseName !== before.databaseName) await refuseWhileInUse(sql, id);
        const after = await saveInstance(sql, resources.box, { ...before, ...body, databaseName });
        return closingAt === undefined ? after : setClosing(sql, id, closingAt, caller.name);
      });
      if (closingAt !== undefined) await dispatchEvents(resources);
      await (body.appVersion ? wakeMigrations(resources) : wakeDueMigrations(resources));
      return saved;
    },
  }),
  route({
    method: 'delete',
    path: '/instances/:id',
    summary: 'Remove an instance that has no tenants, retained copies or running jobs',
    permission: 'edit_registry',
    reply: instance,
    async handle({ resources, id, caller }) {
      const removed = await inTransaction(resources.pool, (sql) =>
        removeInstance(sql, id, caller.name),
      );
      await dispatchEvents(resources);
      // A change may have been waiting for this instance alone.
      await wakeMigrations(resources);
      return removed;
    },
  }),
];

/** An `apiUrl` that is sent back as it was shown stays as it is stored. */
function withoutHiddenQuery<Body extends InstanceChanges>(body: Body, shown?: string | null): Body {
  const { apiUrl, ...rest } = body;
  if (!apiUrl?.endsWith(HIDDEN_QUERY)) return body;
  if (apiUrl === shown) return rest as Body;
  const message = `apiUrl ends in "${HIDDEN_QUERY}", which only stands for a query. Give it in full.`;
  throw new Refusal('invalid_request', message);
}

/** A version 1 profile is stored with its defaults filled in. */
function withCheckedProfile<Body extends InstanceChanges>(body: Body): Body {
  return body.profile ? { ...body, profile: parseProfile(body.profile).written } : body;
}

/** New credentials may be what a blocked job needs. Another database would strand its undo. */
async function refuseWhileInUse(sql: Sql, instanceId: string): Promise<void> {
  const [job] = (await listJobs(sql, { instanceId, unfinished: true }, { limit: 1 })).items;
  if (job) throw inUseBy(job.id);
}

/** Another server's database may have the same name. A job's lease shows where its work is. */
async function refuseToStrandJobs(
  resources: Resources,
  instanceId: string,
  newUri: string,
): Promise<void> {
  const { pool, box } = resources;
  const { items } = await listJobs(pool, { instanceId, unfinished: true }, {});
  const writers = items.filter(({ memo }) => memo.leased).map(({ id }) => id);
  if (writers.length === 0) return;
  const atNewAddress = await leaseHoldersAt(resources, newUri);
  const absent = writers.filter((id) => !atNewAddress.includes(id));
  if (absent.length === 0) return;

  const { mongoUri } = await getInstanceWithSecrets(pool, box, instanceId);
  // An old address that no longer works is the usual reason for the change, and proves nothing.
  const atOldAddress = await leaseHoldersAt(resources, mongoUri).catch((): string[] => []);
  const stranded = absent.find((id) => atOldAddress.includes(id));
  if (stranded) throw inUseBy(stranded);
}

/** Leases are the same under every profile. */
async function leaseHoldersAt({ profile }: Resources, mongoUri: string): Promise<string[]> {
  const database = await TenantDatabase.connect(mongoUri, { profile });
  return leaseHolders(database).finally(() => database.close());
}

function inUseBy(jobId: string): Conflict {
  const message = `The instance cannot get another database while job ${jobId} uses it.`;
  return new Conflict('instance_busy', message, jobId);
}
