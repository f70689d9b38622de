// What each job asks for. `StartButton` does the rest, the same for all.
import type { Job } from '../../../src/client/job.js';
import type { Instance, Tenant } from '../../../src/client/registry.js';
import type { JobRequest, MoveBackRequest } from '../../../src/client/requests.js';
import type { ImportRequest, StartOptions, TenantflowClient } from '../../../src/client/rest.js';
import type { Field } from '../forms/fields.js';
import { formatMoment } from '../format.js';
import { LABELS } from '../words/labels.js';
import * as field from './fields.js';

export interface JobForm<Request> {
  label: string;
  title: string;
  lead: string;
  submit: string;
  /** It destroys data, so this must be typed first. */
  typed?: string;
  /** The part of the request that the page has settled. */
  given: Partial<Request>;
  fields: Field<Request>[];
  send: (api: TenantflowClient, request: Request, options: StartOptions) => Promise<Job>;
}

const without = (id: string, instances: Instance[]): Instance[] =>
  instances.filter((instance) => instance.id !== id);

const firstOf = (id: string | undefined, instances: Instance[]): Instance[] =>
  instances.toSorted((a, b) => Number(b.id === id) - Number(a.id === id));

export const cloneForm = (
  { id, code, instanceId }: Tenant,
  instances: Instance[],
): JobForm<JobRequest<'tenant_clone'>> => ({
  label: 'Clone',
  title: `Clone ${code}`,
  lead: 'Makes a new tenant with the same data, under another code.',
  submit: 'Start clone',
  given: { tenantId: id },
  fields: [
    ...field.newTenant,
    field.targetInstance(firstOf(instanceId, instances)),
    field.mask,
    field.reuseUsers,
    { name: 'cloneUserAssignments', label: LABELS.cloneUserAssignments, kind: 'tick' },
    ...field.selection,
    ...field.owners,
    field.setValues,
    field.sharedIndexes,
    field.schemaMismatch,
    field.acceptUnaccounted,
    ...field.everyJob,
  ],
  send: (api, request, options) => api.start.clone(request, options),
});

export const copyForm = (
  { id, code, instanceId }: Tenant,
  instances: Instance[],
): JobForm<JobRequest<'tenant_copy'>> => ({
  label: 'Copy',
  title: `Copy ${code}`,
  lead: 'Puts the tenant on a second instance under the same code. The source stays as it is.',
  submit: 'Start copy',
  given: { tenantId: id },
  fields: [
    field.targetInstance(without(instanceId, instances)),
    field.mask,
    field.reuseUsers,
    field.testers,
    field.sharedIndexes,
    field.schemaMismatch,
    field.acceptUnaccounted,
    ...field.everyJob,
  ],
  send: (api, request, options) => api.start.copy(request, options),
});

export const dumpForm = ({ id, code }: Tenant): JobForm<JobRequest<'tenant_dump'>> => ({
  label: 'Dump',
  title: `Dump ${code}`,
  lead: 'Writes the tenant to an archive that you can download. It holds nothing of a neighbour.',
  submit: 'Start dump',
  given: { tenantId: id },
  fields: [
    {
      name: 'format',
      label: 'Format',
      kind: 'choice',
      options: [
        ['jsonl', 'JSON lines'],
        ['bson', 'BSON'],
      ],
    },
    field.mask,
    field.testers,
    ...field.selection,
    field.acceptUnaccounted,
    ...field.everyJob,
  ],
  send: (api, request, options) => api.start.dump(request, options),
});

export const importForm = (instances: Instance[], preferred?: string): JobForm<ImportRequest> => ({
  label: 'Import',
  title: 'Import an archive',
  lead: 'Makes a new tenant from a dump. The file is sent twice: for the dry run, and for the job.',
  submit: 'Start import',
  given: {},
  fields: [
    { name: 'file', label: 'Archive', kind: 'file', required: true, hint: 'Zip a folder first.' },
    ...field.newTenant,
    field.targetInstance(firstOf(preferred, instances)),
    field.reuseUsers,
    { name: 'sourceTenantCode', label: LABELS.sourceTenantCode, rare: true },
    { name: 'sourceDb', label: LABELS.sourceDb, rare: true },
    ...field.selection,
    ...field.owners,
    field.setValues,
    field.sharedIndexes,
    field.schemaMismatch,
    field.acceptUnaccounted,
    ...field.everyJob,
  ],
  send: (api, request, options) => api.start.import(request, options),
});

export const deleteForm = (
  { id, code, instanceId }: Tenant,
  instances: Instance[],
): JobForm<JobRequest<'tenant_delete'>> => ({
  label: 'Delete',
  // A copy has the same code and name as its source.
  title: `Delete ${code} on ${instances.find((one) => one.id === instanceId)?.name ?? instanceId}`,
  lead: "Erases the tenant's documents, after making a safety dump from which it can be restored.",
  submit: 'Delete tenant',
  typed: code,
  given: { tenantId: id },
  fields: [
    { name: 'verify', label: LABELS.verify, kind: 'tick', initial: true },
    {
      name: 'purgeExcluded',
      label: LABELS.purgeExcluded,
      kind: 'tick',
      hint: 'Such as audit trails, which are otherwise kept.',
    },
    {
      name: 'eraseServices',
      label: LABELS.eraseServices,
      kind: 'tick',
      hint: 'Postgres rows and S3 objects, which are otherwise kept. They go into the safety dump first.',
    },
    field.acceptUnaccounted,
    ...field.everyJob,
  ],
  send: (api, request, options) => api.start.delete(request, options),
});

export const restoreForm = (
  { id, code }: Tenant,
  deletes: Job[],
): JobForm<JobRequest<'tenant_restore'>> => ({
  label: 'Restore',
  title: `Restore ${code}`,
  lead: 'Undoes a delete from its safety dump, with the same code and ids.',
  submit: 'Start restore',
  given: { tenantId: id },
  fields: [
    {
      name: 'fromJobId',
      label: LABELS.fromJobId,
      kind: 'choice',
      required: true,
      options: deletes.map((job) => [
        job.id,
        `${formatMoment(job.createdAt)}, by ${job.requestedBy}`,
      ]),
    },
    field.exclude,
    field.schemaMismatch,
    ...field.everyJob,
  ],
  send: (api, request, options) => api.start.restore(request, options),
});

export const verifyForm = ({ id, code }: Tenant): JobForm<JobRequest<'tenant_verify'>> => ({
  label: 'Verify',
  title: `Verify that ${code} is gone`,
  lead: 'Looks for anything that the tenant owns. It passes only for a tenant that has been erased.',
  submit: 'Start verify',
  given: { tenantId: id },
  fields: [
    {
      name: 'deep',
      label: "Search the neighbours' documents too",
      kind: 'tick',
      hint: 'This reads the whole database.',
    },
    field.acceptUnaccounted,
  ],
  send: (api, request, options) => api.start.verify(request, options),
});

const tenantMoveFields: Field<MoveBackRequest>[] = [
  ...field.move,
  {
    name: 'retainDays',
    label: LABELS.retainDays,
    kind: 'number',
    placeholder: '30',
    rare: true,
  },
  {
    name: 'onSharedConflict',
    label: LABELS.onSharedConflict,
    kind: 'choice',
    options: [
      ['', 'Refuse the move'],
      ['source', "Take the source's"],
      ['target', "Keep the target's"],
    ],
    rare: true,
  },
  field.exclude,
  field.sharedIndexes,
  field.schemaMismatch,
  field.acceptUnaccounted,
  ...field.everyJob,
];

export const moveForm = (
  { id, code, instanceId }: Tenant,
  instances: Instance[],
): JobForm<JobRequest<'tenant_residency'>> => ({
  label: 'Move',
  title: `Move ${code}`,
  lead: 'Takes the tenant to another instance while it keeps working. A second person must approve.',
  submit: 'Request move',
  given: { tenantId: id },
  fields: [field.targetInstance(without(instanceId, instances)), ...tenantMoveFields],
  send: (api, request, options) => api.start.move(request, options),
});

export const moveBackForm = ({
  id,
  tenantCode,
}: Pick<Job, 'id' | 'tenantCode'>): JobForm<MoveBackRequest> => ({
  label: 'Move back',
  title: `Move ${tenantCode} back`,
  lead: 'Takes the tenant back to where this move found it, with every write made since. A second person must approve.',
  submit: 'Request move back',
  given: {},
  fields: tenantMoveFields,
  send: (api, request, options) => api.start.moveBack(id, request, options),
});

export const replaceForm = (
  { id, name }: Instance,
  instances: Instance[],
): JobForm<JobRequest<'instance_replace'>> => ({
  label: 'Replace',
  title: `Replace ${name}`,
  lead: 'Moves the whole database to an empty instance, and retires this one. A second person must approve.',
  submit: 'Request replacement',
  given: { sourceInstanceId: id },
  fields: [
    field.targetInstance(without(id, instances)),
    ...field.move,
    field.schemaMismatch,
    ...field.everyJob,
  ],
  send: (api, request, options) => api.start.replaceInstance(request, options),
});
