import type { JobInput, JobResult } from '../client/temporal.js';
import { activate, compare, importDocuments, migrate, preflight } from './import-steps.js';
import { runSaga } from './saga.js';

export function tenant_restore(input?: JobInput<'tenant_restore'>): Promise<JobResult> {
  return runSaga(input, [
    {
      name: 'read_archive',
      summary: 'Read and check the safety dump',
      run: 'stageSafetyDumps',
      inDryRun: true,
      weight: 30,
    },
    preflight,
    { ...importDocuments, run: 'restoreDocuments' },
    compare,
    {
      name: 'restore_services',
      summary: 'Write each service and read it back',
      run: 'restoreServices',
      inDryRun: true,
      undo: 'discardServices',
      forServices: true,
      weight: 20,
    },
    migrate,
    { ...activate, run: 'reactivateTenant' },
  ]);
}
