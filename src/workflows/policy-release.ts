import type { JobInput, JobResult } from '../client/temporal.js';
import { runSaga } from './saga.js';

export function policy_release(input?: JobInput<'policy_release'>): Promise<JobResult> {
  return runSaga(input, [
    { name: 'lint', summary: 'Lint, against the last version', run: 'lintRelease', inDryRun: true },
    { name: 'test', summary: 'Run the tests', run: 'testRelease', inDryRun: true },
    { name: 'sign_off', summary: 'Wait for a second person, if need be', run: 'signOffRelease' },
    { name: 'sign', summary: 'Sign the bundle', run: 'signRelease' },
    // The point of no return is inside this step, since another release may yet win the version.
    { name: 'publish', summary: 'Publish the next version', run: 'publishRelease' },
    { name: 'announce', summary: 'Announce it, and its new system roles', run: 'announceRelease' },
  ]);
}
