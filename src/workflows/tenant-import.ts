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

export function tenant_import(input?: JobInput<'tenant_import'>): Promise<JobResult> {
  return runSaga(input, [
    {
      name: 'read_archive',
      summary: 'Read and check the archive',
      run: 'stageUpload',
      inDryRun: true,
      weight: 30,
    },
    preflight,
    identityCheck,
    createTenant,
    importDocuments,
    compare,
    migrate,
    activate,
  ]);
}
