// Random events against the state machine, with the steps that each workflow really lists.
import { jest } from '@jest/globals';
import fc from 'fast-check';
import { isFinal, isMove, JOB_TYPES } from '../../src/client/job.js';
import { JobModel } from './job-model.js';

jest.unstable_mockModule('../../src/workflows/saga.js', () => ({ runSaga: (_, steps) => steps }));
const workflows = await import('../../src/workflows/index.js');

/** A move that meets no trouble takes about 40. */
const ENOUGH_TICKS = 100;
const EVENTS = Object.keys(new JobModel('tenant_dump', [], { dryRun: false }).events);

const request = fc.record({
  dryRun: fc.nat(9).map((n) => n === 9),
  onFailure: fc.constantFrom('undo', 'hold'),
  strategy: fc.constantFrom('live', 'frozen'),
});
const event = fc.record({ name: fc.constantFrom(...EVENTS), pick: fc.nat(99), ticks: fc.nat(3) });
const events = fc.array(event, { maxLength: 25, size: 'max' });

function checkEnd({ job, regions, seen }: JobModel) {
  expect(isFinal(job.status)).toBe(true);
  if (seen.has('cancelled in time')) expect(job.status).not.toBe('succeeded');
  if (job.memo.abandoned) return;

  const succeeded = job.status === 'succeeded';
  if (['switched', 'erasing', 'published'].some((each) => seen.has(each)))
    expect(succeeded).toBe(true);
  const unfinished = succeeded
    ? job.steps.filter(({ status, undone }) => undone || !/succeeded|skipped/.test(status))
    : job.steps.filter(({ undo, attempts, undone }) => undo && attempts > 0 && !undone);
  expect(unfinished).toEqual([]);
  const hasMoved = succeeded && isMove(job.type) && !job.dryRun;
  expect([regions.source.isWritable, regions.target.isWritable]).toEqual([!hasMoved, hasMoved]);
}

test.each(JOB_TYPES)('%s keeps its promises under any events, and can always end', (type) => {
  const steps = workflows[type]();
  const seen = new Set();
  const lastTick = 2 * steps.length + 10;
  const headStart = fc.nat(lastTick);
  const property = fc.property(request, headStart, events, (request, headStart, events) => {
    const model = new JobModel(type, steps, request);
    const tick = (times) => {
      for (let n = 0; n < times && !isFinal(model.job.status); n++) model.tick();
    };
    tick(headStart);
    for (const { name, pick, ticks } of events) {
      model.events[name](pick);
      seen.add(`${model.job.status} and ${model.job.commitState}`);
      tick(ticks);
    }
    tick(ENOUGH_TICKS);
    model.drain();
    checkEnd(model);
    for (const each of [...model.seen, model.job.error?.code]) seen.add(each);
  });
  // Chance seldom hits the one tick before a switch, so each event is first tried at each tick.
  const plain = { dryRun: false, onFailure: 'undo', strategy: 'live' };
  const sequences = [...EVENTS.map((name) => [name]), ['lastingFailure', 'abandon']];
  const examples = sequences.flatMap((names) => {
    const sequence = names.map((name) => ({ name, pick: 0, ticks: 0 }));
    return Array.from({ length: lastTick }, (_, tick) => [plain, tick, sequence]);
  });
  const numRuns = examples.length + (isMove(type) ? 800 : 200);
  fc.assert(property, { seed: 14, examples, numRuns });

  // The runs have proved something only if they came to these places.
  const places = ['succeeded and committed', 'cancelled and undoing', 'terminated'];
  if (isMove(type)) {
    places.push('switched', 'past_point_of_no_return', 'overtaken', 'slice', 'abandoned');
    places.push('freeze_budget_exceeded', 'approval_expired', 'approval_rejected');
    places.push('blocked and reversible', 'blocked and committed', 'blocked and undoing');
  }
  if (type === 'policy_release') places.push('published', 'past_point_of_no_return');
  expect(places.filter((place) => !seen.has(place))).toEqual([]);
});
