// A few cells of each fault. `npm run test:faults` runs them all.
import { FAULTS } from './faults.js';
import { testEntries } from './waves.js';

const SAMPLE = [
  // Waiting for a lost worker takes longest, so these wait beside the freezes, on another rig.
  ['kill', 'delete', 'safety_dump', 'pack', 'relay'],
  ['kill', 'live_move', 'switch', 'call', 'relay'],
  ['kill', 'policy', 'announce', 'done', 'relay'],
  ['freeze_retry', 'large_clone', 'slice of import', 'write'],
  ['freeze_retry', 'dump', 'dump', 'stage'],
  ['freeze_undo', 'copy', 'import', 'write'],
  ['freeze_undo', 'live_move', 'rebuild_indexes', 'define'],
  ['freeze_undo', 'frozen_move', 'freeze', 'call'],
  ['drop', 'import', 'import', 'write'],
  ['drop', 'clone', 'undo import', 'write'],
  ['api', 'verify', 'request', 'start'],
  ['full_store', 'delete', 'erase', 'pack'],
  ['cancel', 'restore', 'import', 'write'],
  ['terminate', 'replace', 'copy', 'write'],
  ['reset', 'purge', 'erase', 'write'],
  ['stepdown', 'large_copy', 'slice of import', 'later_write'],
  ['postgres', 'delete', 'erase', 'write'],
  ['temporal', 'frozen_move', 'freeze', 'call'],
];

test('the sample has every fault', () => {
  expect(new Set(SAMPLE.map(([fault]) => fault))).toEqual(new Set(Object.keys(FAULTS)));
});

testEntries(
  SAMPLE.map(([fault, job, step, moment, rig]) => ({ fault, job, step, moment, rig })),
  { isSample: true },
);
