import { openAsBlob } from 'node:fs';
import { access, constants, stat } from 'node:fs/promises';
import { basename } from 'node:path';
import type { Job } from '../../client/job.js';
import type { Tenant } from '../../client/registry.js';
import type { JobRequest } from '../../client/requests.js';
import { formatBytes } from '../../client/wording.js';
import { unreadableFile } from '../../files/text.js';
import { Refusal } from '../../runtime/errors.js';
import { summaryOf } from '../../terminal/summary.js';
import { confirmErasing, requireTerminal } from '../confirm.js';
import { valuesToSet } from '../set-flag.js';
import { writablePath } from '../writable-path.js';
import { downloadArchive } from './download.js';
import { conclude, follow, followNew } from './follow.js';
import { findInstance, findTenant } from './names.js';
import type { Session } from './session.js';

/** Each command has only some of these. Those that the API knows by the same name pass through. */
export interface StartFlags {
  instance?: string;
  to?: string;
  code?: string;
  name?: string;
  customerId?: string;
  userMap?: string;
  set?: string[];
  include?: string[];
  exclude?: string[];
  output?: string;
  fromJob?: string;
  yes?: boolean;
  dryRun?: boolean;
  idempotencyKey?: string;
  wait: boolean;
  untilApproval?: boolean;
}

const SAME_IN_THE_API = new Set([
  ...['dryRun', 'onFailure', 'maxDocumentsPerSecond', 'allowSchemaMismatch', 'applySharedIndexes'],
  ...['reuseExistingUsers', 'cloneUserAssignments', 'sourceTenantCode', 'sourceDb', 'format'],
  ...['verify', 'purgeExcluded', 'strategy', 'freezeBudgetSeconds', 'writesStopped', 'reason'],
  ...['retainDays', 'acceptUnaccounted', 'onSharedConflict', 'deep', 'eraseServices', 'mask'],
]);

type NewTenant = Omit<JobRequest<'tenant_import'>, 'targetInstanceId'>;
/** Gives nothing where it has already said why no job was started. */
type Starter = (session: Session, flags: StartFlags, subject: string) => Promise<Job | undefined>;

export const STARTERS = {
  async clone(session, flags, code) {
    const request = { ...(await newTenant(flags)), ...(await ofTenant(session, flags, code)) };
    const target = flags.to === undefined ? {} : await toInstance(session, flags);
    return session.api.start.clone({ ...request, ...target }, flags);
  },
  async copy(session, flags, code) {
    const request = { ...(await userMapOf(flags)), ...(await ofTenant(session, flags, code)) };
    return session.api.start.copy({ ...request, ...(await toInstance(session, flags)) }, flags);
  },
  async dump(session, flags, code) {
    const request = { ...(await userMapOf(flags)), ...(await ofTenant(session, flags, code)) };
    return session.api.start.dump(request, flags);
  },
  async import(session, flags, path) {
    const file = await openUpload(path);
    const request = { ...(await newTenant(flags)), ...(await toInstance(session, flags)) };
    session.output.note(`Uploading ${path} (${formatBytes(file.size)}).`);
    const upload = { file, fileName: basename(path) };
    return session.api.start.import({ ...common(flags), ...request, ...upload }, flags);
  },
  async delete(session, flags, code) {
    const tenant = await findTenant(session, code, flags.instance);
    const request = { ...common(flags), tenantId: tenant.id };
    const mayGoOn = flags.yes || flags.dryRun || (await confirmDelete(session, tenant, request));
    return mayGoOn ? session.api.start.delete(request, flags) : undefined;
  },
  async restore(session, flags, code) {
    const isArchived = ({ status }: Tenant): boolean => status === 'archived';
    const tenant = await findTenant(session, code, flags.instance, isArchived);
    const fromJobId = flags.fromJob ?? (await lastDelete(session, tenant));
    return session.api.start.restore({ ...common(flags), tenantId: tenant.id, fromJobId }, flags);
  },
  async verify(session, flags, code) {
    const tenant = await findTenant(session, code, flags.instance, () => true);
    return session.api.start.verify({ ...common(flags), tenantId: tenant.id }, flags);
  },
  async move(session, flags, code) {
    const request = await ofTenant(session, flags, code);
    return session.api.start.move({ ...request, ...(await toInstance(session, flags)) }, flags);
  },
  'move-back': (session, flags, jobId) => session.api.start.moveBack(jobId, common(flags), flags),
  async replace(session, flags, name) {
    const request = { ...common(flags), ...(await toInstance(session, flags)) };
    const sourceInstanceId = (await findInstance(session, name)).id;
    return session.api.start.replaceInstance({ ...request, sourceInstanceId }, flags);
  },
} satisfies Record<string, Starter>;

export async function start(
  kind: keyof typeof STARTERS,
  session: Session,
  flags: StartFlags,
  subject: string,
): Promise<void> {
  const { output } = session;
  if (flags.output !== undefined) await writablePath(flags.output, 'archive');
  const job = await STARTERS[kind](session, flags, subject);
  if (!job) return;
  const ending = await followNew(session, job, flags);
  if (!ending) return;
  // A script takes stdout for the job's id, also of a job that ended before its approval.
  if (flags.untilApproval) return conclude(session, ending, { onlyId: true });
  const hasArchive = kind === 'dump' && ending.status === 'succeeded' && !ending.dryRun;
  if (hasArchive && flags.output !== undefined) await downloadArchive(session, ending, flags);
  conclude(session, ending);
  if (hasArchive && flags.output === undefined) {
    output.note(`To get the archive: ${session.command(`jobs download ${job.id}`)}`);
  }
}

function common(flags: StartFlags): object {
  return {
    ...Object.fromEntries(Object.entries(flags).filter(([flag]) => SAME_IN_THE_API.has(flag))),
    includeCollections: flags.include,
    excludeCollections: flags.exclude,
  };
}

async function ofTenant(
  session: Session,
  flags: StartFlags,
  code: string,
): Promise<{ tenantId: string }> {
  return { ...common(flags), tenantId: (await findTenant(session, code, flags.instance)).id };
}

async function toInstance(
  session: Session,
  { to = '' }: StartFlags,
): Promise<{ targetInstanceId: string }> {
  return { targetInstanceId: (await findInstance(session, to)).id };
}

async function newTenant({
  code,
  name = code,
  customerId,
  userMap,
  set,
}: StartFlags): Promise<NewTenant> {
  if (name === undefined) {
    throw new Refusal('tenant_name_required', 'Give the new tenant a --code, a --name, or both.');
  }
  return {
    targetTenantCode: code,
    targetTenantName: name,
    targetCustomerId: customerId,
    ...(await userMapOf({ userMap })),
    set: valuesToSet(set),
  };
}

async function userMapOf({
  userMap,
}: Pick<StartFlags, 'userMap'>): Promise<Pick<NewTenant, 'userRemap'>> {
  if (userMap === undefined) return {};
  return { userRemap: await (await import('../../files/user-map.js')).readUserMap(userMap) };
}

async function openUpload(path: string): Promise<Blob> {
  const found = await access(path, constants.R_OK)
    .then(() => stat(path))
    .catch((error: unknown) => Promise.reject(unreadableFile(path, error)));
  if (found.isFile()) return openAsBlob(path);
  throw new Refusal('file_unreadable', `${path} is not a file. Zip a folder first.`);
}

/** A dry run shows what would go. False if that run failed, as the real one would. */
async function confirmDelete(
  session: Session,
  { code, instanceId }: Tenant,
  request: JobRequest<'tenant_delete'>,
): Promise<boolean> {
  const { api, output, signal } = session;
  requireTerminal(output.host);
  output.note('Counting what would be erased.');
  const dryRun = await api.start.delete({ ...request, dryRun: true, onFailure: 'rollback' });
  const ending = await follow(session, dryRun.id);
  if (ending.status !== 'succeeded') {
    conclude(session, ending);
    return false;
  }
  if (ending.report) output.host.stderr.write(`${summaryOf(ending.report)}\n`);
  const { name, databaseName } = await api.instances.get(instanceId);
  const services = request.eraseServices ? ' and the services' : '';
  const place = `the database "${databaseName}"${services} of the instance "${name}"`;
  await confirmErasing(output.host, { code, place }, signal);
  return true;
}

async function lastDelete({ api }: Session, { id, code }: Tenant): Promise<string> {
  const filter = { tenantId: id, type: 'tenant_delete', status: 'succeeded' } as const;
  const [last] = (await api.jobs.list({ ...filter, dryRun: 'false', limit: 1 })).items;
  if (last) return last.id;
  throw new Refusal(
    'nothing_to_restore',
    `No job has deleted ${code}, so there is no safety dump.`,
  );
}
