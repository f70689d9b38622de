import type { JobInput, JobResult } from '../client/temporal.js';
import { runSaga } from './saga.js';
import { ARCHIVE_PASSES } from './steps.js';

export function tenant_delete(input?: JobInput<'tenant_delete'>): Promise<JobResult> {
  return runSaga(input, [
    {
      name: 'preflight',
      summary: 'Check what will be erased',
      run: 'preflightDelete',
      inDryRun: true,
      weight: 10,
    },
    {
      name: 'freeze',
      summary: "Freeze the tenant's writes",
      run: 'freezeTenant',
      undo: 'unfreezeTenant',
    },
    {
      name: 'safety_dump',
      summary: 'Write the safety dump and read it back',
      run: 'makeSafetyDump',
      weight: 40,
      passes: ARCHIVE_PASSES,
    },
    {
      name: 'dump_services',
      summary: 'Dump each service and read that back',
      run: 'dumpServices',
      forServices: true,
      weight: 20,
    },
    {
      name: 'deprovision',
      summary: 'Deprovision at the instance',
      run: 'deprovisionTenant',
      pointOfNoReturn: true,
    },
    { name: 'erase', summary: 'Erase the data', run: 'eraseTenant', weight: 45 },
    {
      name: 'erase_services',
      summary: 'Erase the data in each service',
      run: 'eraseServices',
      forServices: true,
      weight: 10,
    },
    { name: 'verify', summary: 'Look for what is left', run: 'verifyErased', weight: 2 },
    { name: 'archive', summary: 'Remove the members and archive the tenant', run: 'archiveTenant' },
  ]);
}
