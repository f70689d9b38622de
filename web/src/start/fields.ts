// The fields that several jobs share.
import type { Instance } from '../../../src/client/registry.js';
import type { JobRequest } from '../../../src/client/requests.js';
import type { Field } from '../forms/fields.js';
import { LABELS } from '../words/labels.js';

type Clone = JobRequest<'tenant_clone'>;
type Move = JobRequest<'tenant_residency'>;
type Of<Request, Name extends keyof Request> = Field<Pick<Request, Name>>;

export function targetInstance(instances: Instance[]): Of<Clone, 'targetInstanceId'> {
  const options = instances
    .filter(({ status, closingAt }) => status === 'active' && !closingAt)
    .map(({ id, name, region }): [string, string] => [id, `${name} (${region})`]);
  return {
    name: 'targetInstanceId',
    label: LABELS.targetInstanceId,
    kind: 'choice',
    required: true,
    options,
    hint: options.length === 0 ? 'There is none to choose. An admin can register one.' : undefined,
  };
}

export const newTenant: Of<Clone, 'targetTenantName' | 'targetTenantCode'>[] = [
  { name: 'targetTenantName', label: LABELS.targetTenantName, required: true },
  {
    name: 'targetTenantCode',
    label: LABELS.targetTenantCode,
    placeholder: 'Generated if left blank',
  },
];

export const reuseUsers: Of<Clone, 'reuseExistingUsers'> = {
  name: 'reuseExistingUsers',
  label: LABELS.reuseExistingUsers,
  kind: 'tick',
  hint: 'A user whose address the target already has gains the tenant, and is not copied.',
};

export const mask: Of<Clone, 'mask'> = {
  name: 'mask',
  label: LABELS.mask,
  kind: 'tick',
  hint: "By the source instance's rules. Only users who are given other addresses can sign in.",
};

export const testers: Of<Clone, 'userRemap'> = {
  name: 'userRemap',
  label: 'If masked, make these users into testers',
  kind: 'json',
  placeholder: '{"users": {"real@x.example": "tester@y.example"}}',
  rare: true,
};

export const exclude: Of<Clone, 'excludeCollections'> = {
  name: 'excludeCollections',
  label: LABELS.excludeCollections,
  kind: 'list',
  placeholder: 'Names, with commas between them',
  rare: true,
};

export const selection: Of<Clone, 'includeCollections' | 'excludeCollections'>[] = [
  { ...exclude, name: 'includeCollections', label: LABELS.includeCollections },
  exclude,
];

export const owners: Of<Clone, 'targetCustomerId' | 'userRemap'>[] = [
  { name: 'targetCustomerId', label: LABELS.targetCustomerId, rare: true },
  {
    name: 'userRemap',
    label: LABELS.userRemap,
    kind: 'json',
    placeholder: '{"users": {"from@x.example": "to@y.example"}, "default": "qa@y.example"}',
    rare: true,
  },
];

export const sharedIndexes: Of<Clone, 'applySharedIndexes'> = {
  name: 'applySharedIndexes',
  label: LABELS.applySharedIndexes,
  kind: 'tick',
  hint: 'They also apply to the other tenants in the target.',
  rare: true,
};

export const schemaMismatch: Of<Clone, 'allowSchemaMismatch'> = {
  name: 'allowSchemaMismatch',
  label: LABELS.allowSchemaMismatch,
  kind: 'tick',
  rare: true,
};

export const acceptUnaccounted: Of<Clone, 'acceptUnaccounted'> = {
  name: 'acceptUnaccounted',
  label: LABELS.acceptUnaccounted,
  kind: 'tick',
  hint: "Go on although the profile misses some of the tenant's documents. The report lists them.",
  rare: true,
};

export const setValues: Of<Clone, 'set'> = {
  name: 'set',
  label: LABELS.set,
  kind: 'json',
  placeholder: '{"organization.slug": "acme-test"}',
  rare: true,
};

export const speedLimit: Of<Clone, 'maxDocumentsPerSecond'> = {
  name: 'maxDocumentsPerSecond',
  label: LABELS.maxDocumentsPerSecond,
  kind: 'whole',
  placeholder: 'No limit',
};

export const everyJob: Of<Clone, 'maxDocumentsPerSecond' | 'onFailure'>[] = [
  { ...speedLimit, rare: true },
  {
    name: 'onFailure',
    label: LABELS.onFailure,
    kind: 'choice',
    options: [
      ['rollback', 'Undo the job'],
      ['hold', 'Keep its work, and wait for a retry'],
    ],
    rare: true,
  },
];

export const move: Of<Move, 'reason' | 'strategy' | 'freezeBudgetSeconds' | 'writesStopped'>[] = [
  { name: 'reason', label: 'Reason', hint: 'The approver reads this.' },
  {
    name: 'strategy',
    label: 'Strategy',
    kind: 'choice',
    options: [
      ['live', 'Live: freeze writes only for the last changes'],
      ['frozen', 'Frozen: freeze writes for the whole copy'],
    ],
  },
  {
    name: 'freezeBudgetSeconds',
    label: LABELS.freezeBudgetSeconds,
    kind: 'number',
    placeholder: '30, or no limit if frozen',
    hint: 'A longer freeze undoes the move.',
    rare: true,
  },
  {
    name: 'writesStopped',
    label: LABELS.writesStopped,
    kind: 'tick',
    hint: 'Needed if the source has no API through which to freeze them.',
    rare: true,
  },
];
