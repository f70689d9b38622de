import type { JobInput, JobResult } from '../client/temporal.js';
import {
  activate,
  compare,
  createTenant,
  identityCheck,
  importDocuments,
  migrate,
  preflight,
} from './import-steps.js';
import { runSaga } from './saga.js';

export function tenant_clone(input?: JobInput<'tenant_clone'>): Promise<JobResult> {
  return runSaga(input, [
    preflight,
    identityCheck,
    { ...createTenant, region: 'target' },
    { name: 'dump', summary: 'Dump the source', run: 'stageSource', weight: 20 },
    { ...importDocuments, region: 'target' },
    { ...compare, region: 'target' },
    { ...migrate, region: 'target' },
    { ...activate, region: 'target' },
  ]);
}
