import type { JobInput, JobResult } from '../client/temporal.js';
import { runSaga } from './saga.js';

export function tenant_purge(input?: JobInput<'tenant_purge'>): Promise<JobResult> {
  return runSaga(input, [
    {
      name: 'preflight',
      summary: 'Check that the tenant does not live here',
      run: 'preflightPurge',
    },
    {
      name: 'erase',
      summary: 'Erase the copy in every service, and verify',
      run: 'purgeCopy',
      pointOfNoReturn: true,
      weight: 30,
    },
    { name: 'release', summary: 'Free the code', run: 'releaseCopy', region: 'any' },
  ]);
}
