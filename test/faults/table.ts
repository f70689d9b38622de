// The whole table: `npm run test:faults`. FAULT, JOB, STEP and MOMENT each take a list of names.
import pLimit from 'p-limit';
import { JOB_TYPES } from '../../src/client/job.js';
import { Cell } from './cell.js';
import { FAULTS } from './faults.js';
import { KINDS } from './kinds.js';
import { STARTED_AT_ONCE, startRig, testEntries, type Entry } from './waves.js';

function chosen(variable: string, known?: string[]) {
  const names = process.env[variable]?.split(',');
  const unknown = known && names?.find((name) => !known.includes(name));
  if (unknown) throw new Error(`${variable} has "${unknown}". It takes ${known.join(', ')}.`);
  return names ?? known;
}

/** Runs each job to its end, and to its undo, to learn its real steps and what each one does. */
async function rehearse(jobs: string[]) {
  const rig = await startRig('shared');
  const run = async (job: string, step: string) => {
    const cell = new Cell(rig, { job, step });
    await cell.park();
    await cell.settled();
    expect((await cell.job()).status).toBe(cell.isUndo ? 'failed' : 'succeeded');
    await cell.expectWhole();
    await cell.scene.clear();
    return [...cell.moments].filter(([name]) => name.startsWith('undo ') === cell.isUndo);
  };
  const limit = pLimit(STARTED_AT_ONCE);
  const steps = jobs.map(async (job) => {
    const [forward, backward] = await Promise.all(
      ['none', 'undo none'].map((step) => limit(run, job, step)),
    );
    const commits = forward.findIndex(([step]) => step === KINDS[job].commitsAt);
    // The activity that was made to fail ends as the undo begins, and is no part of it.
    const undos = backward.filter(([, moments]) => moments.includes('recorded'));
    const all = [...forward, ...undos].map(([step, moments], index) => ({
      job,
      step,
      moments,
      isReversible: index < commits && step !== 'request',
    }));
    const covered = all.filter(({ step }) => KINDS[job].only?.test(step) ?? true);
    expect(covered.length).toBeGreaterThan(1);
    return covered;
  });
  const all = (await Promise.all(steps)).flat();
  await Promise.all(rig.services.map((service) => service.kill()));
  return all;
}

const faults = chosen('FAULT', Object.keys(FAULTS));
const [names, wanted] = [chosen('STEP'), chosen('MOMENT')];
const steps = await rehearse(chosen('JOB', Object.keys(KINDS)));

const entries: Entry[] = faults.flatMap((fault) => {
  const { strikes = (step) => step !== 'request', moments: lists } = FAULTS[fault];
  return steps
    .filter(({ step, isReversible }) => strikes(step, isReversible))
    .filter(({ step }) => !names || names.includes(step))
    .flatMap(({ job, step, moments }) => {
      const choices = wanted?.map((moment) => [moment]) ?? lists;
      const picked = choices.flatMap((list) => list.find((one) => moments.includes(one)) ?? []);
      return [...new Set(picked)].map((moment) => ({ fault, job, step, moment }));
    });
});

test('the table has every type of job, and the choice leaves some cells', () => {
  expect(new Set(Object.values(KINDS).map(({ type }) => type))).toEqual(new Set(JOB_TYPES));
  expect(entries).not.toEqual([]);
});

testEntries(entries);
