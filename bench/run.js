import { Argument, Command, InvalidArgumentError } from 'commander';
import { interruption } from '../dist/dev/interruption.js';
import { freezeTable, hardware, stepsTable, timesTable } from './results.js';
import { benchRehearsal } from './rehearsal.js';
import { Rig } from './rig.js';
import { SCENARIOS } from './scenarios/index.js';

/** Four collections, in each of which the tenant owns four rows of every five. */
const DOCUMENTS_UNIT = 16;

const names = [...SCENARIOS.map(({ name }) => name), 'rehearsal'];
await new Command('npm run bench --')
  .description('Times ways to copy and move one tenant, on servers that it starts and removes.')
  .addArgument(new Argument('[scenario...]', 'which to run (default: all)').choices(names))
  .option('--documents <number>', "the tenant's size", wholeNumber, 400_000)
  .option('--rounds <number>', 'how often each scenario runs', wholeNumber, 3)
  .action(bench)
  .parseAsync();

async function bench(chosen, options) {
  const documents = Math.ceil(options.documents / DOCUMENTS_UNIT) * DOCUMENTS_UNIT;
  const wanted = SCENARIOS.filter(({ name }) => chosen.length === 0 || chosen.includes(name));
  const scenarios = wanted.filter((scenario) => !scenario.whyNot?.());
  const rig = new Rig(documents, interruption());
  try {
    if (scenarios.length > 0) {
      await rig.start();
      await print(rig, await measure(rig, scenarios, options.rounds));
    }
    for (const scenario of wanted.filter((each) => !scenarios.includes(each))) {
      console.log(`Not run: ${scenario.name}, because ${scenario.whyNot()}.`);
    }
    if (chosen.length === 0 || chosen.includes('rehearsal')) {
      await rig.stop();
      if (!(await benchRehearsal(documents, rig.signal))) process.exitCode = 1;
    }
  } catch (error) {
    if (!rig.signal.aborted) throw error;
    process.exitCode = 130;
  } finally {
    await rig.stop();
  }
}

/** The scenarios take turns, so that a slow spell of the machine falls on all of them. */
async function measure(rig, scenarios, rounds) {
  const results = new Map(scenarios.map((scenario) => [scenario, []]));
  for (let round = 1; round <= rounds; round++) {
    for (const scenario of round % 2 ? scenarios : scenarios.toReversed()) {
      rig.signal.throwIfAborted();
      const result = await scenario.run(rig);
      results.get(scenario).push(result);
      console.error(`Round ${round} of ${rounds}: ${scenario.name} ${result.seconds.toFixed(2)} s`);
      await rig.tidy();
    }
  }
  return results;
}

async function print(rig, results) {
  const { avgObjSize } = await rig.source.db.stats();
  const size = `${rig.documents.toLocaleString('en-US')} documents`;
  console.log(`\nOne tenant of ${size}, ${Math.round(avgObjSize)} bytes each.`);
  console.log(
    [timesTable(results, rig.documents), freezeTable(results)].filter(Boolean).join('\n'),
  );
  const steps = stepsTable(results);
  if (steps) {
    const peak = await rig.worker.peakBytes();
    const shown = peak ? `${Math.round(peak / 1e6)} MB` : 'measured only on Linux';
    console.log(`${steps}\nThe worker's peak resident memory: ${shown}.`);
  }
  console.log(hardware(rig.mongoVersion));
}

function wholeNumber(text) {
  if (/^[1-9]\d*$/.test(text)) return Number(text);
  throw new InvalidArgumentError('It must be a whole number above 0.');
}
