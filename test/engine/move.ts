// Runs a move's steps as the job does, each with leases taken up anew.
import * as engine from '../../src/tenant-data/index.js';
import { uniqueName } from '../support/databases.js';
import { newWork } from './engine.js';

export async function beginMove(from, to, { code = 'ACM', ...overrides } = {}) {
  const options = { strategy: 'live', ...overrides };
  const job = uniqueName('job');
  const preflight = await engine.preflightMove(
    from.database,
    to.database,
    code,
    options,
    newWork(),
  );
  for (const { database } of [from, to]) await engine.Lease.acquire(database, code, job);
  const resume = ({ database }, slice) => engine.Lease.resume(database, code, job, slice);
  const leases = async (slice = undefined) => ({
    source: await resume(from, slice),
    target: await resume(to, slice),
  });
  const usual = newWork();
  const step = async (name, work = usual) => engine[name](await leases(), options, work);
  const steps = async (...names) => {
    for (const name of names) await step(name);
  };
  return {
    preflight,
    leases,
    step,
    steps,
    untilFreeze: () => steps('copyForMove', 'rebuildIndexes', 'catchUp'),
    async finish() {
      await steps('markFrozen', 'drain');
      // Copying again gives the right data too, and so would hide a follower that does not work.
      expect(usual.logs.join()).not.toContain('Copying again');
      const report = await step('measureMove');
      await Promise.all(Object.values(await leases()).map((lease) => lease.release()));
      return report;
    },
    async discard() {
      const warnings = [];
      for (const { database } of [to, from]) {
        const lease = await engine.Lease.resumeToUndo(database, code, job);
        warnings.push(...(await engine.discardMove(lease, newWork())));
        await lease.release();
      }
      return warnings;
    },
  };
}

export async function move(from, to, options = {}) {
  const moving = await beginMove(from, to, options);
  await moving.untilFreeze();
  return moving.finish();
}
