import type { JobInput, JobResult } from '../client/temporal.js';
import { runSaga } from './saga.js';

export function tenant_verify(input?: JobInput<'tenant_verify'>): Promise<JobResult> {
  return runSaga(input, [
    { name: 'verify', summary: 'Look for what is left', run: 'verifyTenant', inDryRun: true },
  ]);
}
