import type { JobInput, JobResult } from '../client/temporal.js';
import { migrate } from './import-steps.js';
import { runSaga } from './saga.js';
import type { Step } from './steps.js';

const freeze: Step = {
  name: 'freeze',
  summary: 'Freeze writes at the source',
  run: 'freezeSource',
  undo: 'unfreezeSource',
  undoAtOnce: true,
};

// Discarding the copies is the undo of `prepare`, which comes before either freeze. So the first
// thing that an undo does is to unfreeze the source.
const MOVE: Step[] = [
  {
    name: 'preflight',
    summary: 'Check the source and the target',
    run: 'preflightMove',
    inDryRun: true,
    weight: 2,
  },
  {
    name: 'sign_off',
    summary: 'Wait for a second person to approve',
    run: 'askForApproval',
    region: 'any',
  },
  { name: 'recheck', summary: 'Check both again', run: 'preflightMove', weight: 2 },
  {
    name: 'prepare',
    summary: 'Reserve the target, and close it to writes',
    run: 'prepareTarget',
    undo: 'discardCopies',
  },
  { ...freeze, strategy: 'frozen' },
  { name: 'copy', summary: 'Snapshot and copy each service', run: 'copyServices', weight: 50 },
  { name: 'rebuild_indexes', summary: 'Rebuild the indexes', run: 'rebuildIndexes', weight: 10 },
  { name: 'catch_up', summary: 'Catch up, and compare everything', run: 'catchUp', weight: 25 },
  { ...freeze, strategy: 'live' },
  { name: 'drain', summary: 'Copy and compare what changed since', run: 'drainSource' },
  // Not earlier: until the drain is over, the target must equal the source.
  migrate,
  // The point of no return is inside this step: the commit of its transaction.
  { name: 'switch', summary: 'Switch, and unfreeze the target', run: 'switchOver', region: 'any' },
  { name: 'announce', summary: 'Announce the move', run: 'announceMove', region: 'any' },
  { name: 'report', summary: 'Count and checksum both sides', run: 'reportMove', weight: 3 },
];

export function tenant_residency(input?: JobInput<'tenant_residency'>): Promise<JobResult> {
  return runSaga(input, [
    ...MOVE,
    {
      name: 'retain',
      summary: "Schedule the purge of the source's copy",
      run: 'retainSource',
      region: 'any',
    },
  ]);
}

export function instance_replace(input?: JobInput<'instance_replace'>): Promise<JobResult> {
  return runSaga(
    input,
    MOVE.filter((step) => step !== migrate),
  );
}
