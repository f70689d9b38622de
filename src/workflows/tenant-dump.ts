import type { JobInput, JobResult } from '../client/temporal.js';
import { runSaga } from './saga.js';
import { ARCHIVE_PASSES } from './steps.js';

export function tenant_dump(input?: JobInput<'tenant_dump'>): Promise<JobResult> {
  return runSaga(input, [
    {
      name: 'dump',
      summary: 'Write the archive and read it back',
      run: 'dumpTenant',
      inDryRun: 'predictDump',
      passes: ARCHIVE_PASSES,
    },
  ]);
}
