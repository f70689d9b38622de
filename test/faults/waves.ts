// Runs cells in waves: many jobs are parked, the fault strikes once, and each job is checked.
import pLimit from 'p-limit';
import { startPostgres } from '../../src/dev/servers/postgres.js';
import { startTemporal } from '../../src/dev/servers/temporal.js';
import { MAX_COPIES } from '../../src/store/locks.js';
import { servers } from '../support/servers.js';
import { Cell, type Place } from './cell.js';
import { FAULTS, type Fault } from './faults.js';
import { KINDS } from './kinds.js';
import { patiently } from './patience.js';
import { Rig } from './rig.js';
import { relayTo, restartable, threeMemberSet } from './servers.js';

const WAVE_SIZE = 30;
/** More would only make each job slower, and a slow job costs more in progress reports. */
export const STARTED_AT_ONCE = 4;
const HOURS_MS = 3 * 3_600_000;

export interface Entry extends Place {
  fault: string;
  /** Another rig than the fault's own. */
  rig?: Fault['rig'];
}

const rigOf = ({ fault, rig }: Entry) => rig ?? FAULTS[fault].rig;

export async function startRig(name: Fault['rig'], faults: string[] = [], isSample = false) {
  // A sample should not wait long for a dead worker. A full wave keeps a living one very busy.
  const env = {
    TENANTFLOW_HEARTBEAT_TIMEOUT_SECONDS: isSample ? '5' : '20',
    QUIET_WHEN_PARKED: 'yes',
  };
  if (name === 'shared') return new Rig().start(env);
  if (name === 'relay') return new Rig({ relay: await relayTo(servers().mongoUris[0]) }).start(env);
  const [postgres, temporal, replicaSet] = await Promise.all([
    faults.includes('postgres') ? restartable(startPostgres) : undefined,
    faults.includes('temporal') ? restartable(startTemporal) : undefined,
    faults.includes('stepdown') ? threeMemberSet() : undefined,
  ]);
  return new Rig({ postgres, temporal, replicaSet }).start(env);
}

/** Declares one test for each entry. A sample runs its rigs side by side, and quietly. */
export function testEntries(entries: Entry[], { isSample = false } = {}) {
  const verdicts = new Map(entries.map((entry) => [entry, newVerdict()]));
  const runRig = async (name: Fault['rig']) => {
    const own = entries.filter((entry) => rigOf(entry) === name);
    const faults = [...new Set(own.map(({ fault }) => fault))];
    try {
      const rig = await startRig(name, faults, isSample);
      for (const fault of faults) {
        for (const wave of inWaves(own.filter((entry) => entry.fault === fault))) {
          const errors = await runWave(rig, FAULTS[fault], wave);
          wave.forEach((entry, index) => verdicts.get(entry).give(errors[index]));
          // Jest says nothing until the whole file has run.
          if (!isSample) process.stderr.write(summaryOf(fault, wave, errors));
        }
      }
    } catch (error) {
      for (const entry of own) verdicts.get(entry).give(error);
    }
  };

  beforeAll(() => {
    let last = Promise.resolve();
    for (const name of new Set(entries.map(rigOf))) {
      last = isSample ? runRig(name) : last.then(() => runRig(name));
    }
  });
  for (const entry of entries) {
    const check = async () => {
      const error = await verdicts.get(entry).given;
      if (error) throw error;
    };
    test(titleOf(entry), check, HOURS_MS);
  }
}

function summaryOf(fault: string, wave: Entry[], errors: (Error | undefined)[]) {
  const failed = wave.flatMap((entry, index) =>
    errors[index] ? `  ${titleOf(entry)}: ${errors[index].stack}\n` : [],
  );
  return `${fault}: ${wave.length - failed.length} passed, ${failed.length} failed\n${failed.join('')}`;
}

function titleOf({ fault, job, step, moment }: Entry) {
  return `${fault}: ${job} at ${step} (${moment})`;
}

function newVerdict() {
  let give;
  const given = new Promise<Error | undefined>((resolve) => (give = resolve));
  return { give, given };
}

/** Deals the entries out, so that no wave has more copies than may run at once. */
function inWaves(entries: Entry[]): Entry[][] {
  const copies = entries.filter(({ job }) => KINDS[job].type === 'tenant_copy');
  const count = Math.ceil(Math.max(entries.length / WAVE_SIZE, copies.length / MAX_COPIES));
  const dealt = [...copies, ...entries.filter((entry) => !copies.includes(entry))];
  return Array.from({ length: count }, (_, wave) => dealt.filter((_, at) => at % count === wave));
}

async function runWave(rig: Rig, fault: Fault, places: Place[]) {
  const cells = places.map((place) => new Cell(rig, place));
  const errors = new Map<Cell, Error>();
  const each = async (act: (cell: Cell) => unknown) => {
    const attempt = async (cell: Cell) => {
      try {
        await act(cell);
      } catch (error) {
        errors.set(cell, error);
      }
    };
    await Promise.all(cells.filter((cell) => !errors.has(cell)).map(attempt));
  };

  const limit = pLimit(STARTED_AT_ONCE);
  await each((cell) => limit(() => cell.park()));
  for (const cell of cells) cell.isStruck = true;
  await fault.strike(rig, each);
  await each((cell) => judge(fault, cell));

  const verdicts = cells.map(async (cell) => {
    const error = errors.get(cell);
    const story = error && (await cell.story());
    await cell.scene.clear();
    return error && Object.assign(new Error(), { stack: `${error.stack}\n\nIts log:\n${story}` });
  });
  return Promise.all(verdicts);
}

async function judge(fault: Fault, cell: Cell) {
  await cell.settled();
  const unharmed = cell.isUndo
    ? { status: 'failed', error: { code: 'injected' } }
    : { status: 'succeeded', error: null };
  expect(await cell.job()).toMatchObject((await fault.outcome?.(cell)) ?? unharmed);
  await patiently(async () => (await cell.workflow.describe()).closeTime);
  await fault.expectHit(cell);
  await cell.expectWhole();
  if (!fault.countsAsFailure) expect(await cell.story()).not.toContain('Trying again.');
}
