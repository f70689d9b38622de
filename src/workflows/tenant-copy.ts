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

export function tenant_copy(input?: JobInput<'tenant_copy'>): Promise<JobResult> {
  return runSaga(input, [
    preflight,
    identityCheck,
    createTenant,
    importDocuments,
    compare,
    migrate,
    activate,
  ]);
}
