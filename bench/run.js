import { Argument, Command, InvalidArgumentError } from 'commander';
import { interruption } from '../dist/dev/interruption.js';
import { benchPolicy } from './policy.js';
import { benchRehearsal } from './rehearsal.js';
import { freezeTable, hardware, latencyTable, stepsTable, timesTable } from './results.js';
import { Rig } from './rig.js';
import { GROUPS } from './scenarios/index.js';

/** Four collections, in each of which the tenant owns four rows of every five. */
const DOCUMENTS_UNIT = 16;

const names = GROUPS.flatMap((group) => [group, ...group.scenarios]).map(({ name }) => name);
await new Command('npm run bench --')
  .description('Times ways to copy and move one tenant, on servers that it starts and removes.')
  .addArgument(
    new Argument('[name...]', 'groups or scenarios (default: all but tenfold)').choices([
      ...names,
      'rehearsal',
      'policy',
    ]),
  )
  .option('--documents <number>', "the tenant's size", wholeNumber, 400_000)
  .option('--rounds <number>', 'how often each scenario runs', wholeNumber, 5)
  .action(bench)
  .parseAsync();

async function bench(chosen, options) {
  const documents = Math.ceil(options.documents / DOCUMENTS_UNIT) * DOCUMENTS_UNIT;
  const groups = GROUPS.map((group) => ({ ...group, scenarios: scenariosOf(group, chosen) }));
  const rig = new Rig(interruption());
  try {
    for (const group of groups.filter(({ scenarios }) => scenarios.length > 0)) {
      await rig.start();
      await rig.useShape(group.shape, documents);
      await print(rig, group, await measure(rig, group.scenarios, options.rounds));
    }
    if (rig.mongoVersion) console.log(hardware(rig.mongoVersion));
    if (chosen.length === 0 || chosen.includes('rehearsal')) {
      await rig.stop();
      if (!(await benchRehearsal(documents, rig.signal))) process.exitCode = 1;
    }
    if (chosen.length === 0 || chosen.includes('policy')) {
      await rig.stop();
      if (!(await benchPolicy(options.rounds, rig.signal))) process.exitCode = 1;
    }
  } catch (error) {
    if (!rig.signal.aborted) throw error;
    process.exitCode = 130;
  } finally {
    await rig.stop();
  }
}

/** The baseline stands in for a peer that is not installed, and otherwise runs only by name. */
function scenariosOf(group, chosen) {
  const isWhole = chosen.length === 0 ? !group.onlyWhenNamed : chosen.includes(group.name);
  const wanted = group.scenarios.filter(
    ({ name, isBaseline }) => chosen.includes(name) || (isWhole && !isBaseline),
  );
  const missing = wanted.filter((scenario) => scenario.whyNot?.());
  for (const { name, whyNot } of missing) {
    console.log(`Not run: ${name}, because ${whyNot()}. The baseline is a plain insertMany copy.`);
  }
  return group.scenarios.filter((scenario) =>
    wanted.includes(scenario)
      ? !missing.includes(scenario)
      : scenario.isBaseline && missing.length > 0,
  );
}

/** The scenarios take turns, so that a slow spell of the machine falls on all of them. */
async function measure(rig, scenarios, rounds) {
  const results = new Map(scenarios.map((scenario) => [scenario, []]));
  for (let round = 1; round <= rounds; round++) {
    for (const scenario of round % 2 ? scenarios : scenarios.toReversed()) {
      if (scenario.runsOnce && round !== Math.ceil(rounds / 2)) continue;
      rig.signal.throwIfAborted();
      const result = await scenario.run(rig);
      results.get(scenario).push(result);
      console.error(`Round ${round} of ${rounds}: ${scenario.name} ${result.seconds.toFixed(2)} s`);
      await rig.tidy();
    }
  }
  return results;
}

async function print(rig, { title }, results) {
  const [[{ documents = rig.documents }]] = results.values();
  console.log(`\n${title}: a tenant of ${documents.toLocaleString('en-US')} documents.`);
  const tables = [timesTable, freezeTable, latencyTable, stepsTable].map((table) =>
    table(results, rig.documents),
  );
  const notes = new Set([...results.values()].flat().map(({ note }) => note));
  console.log([...tables, ...notes].filter(Boolean).join('\n'));
  const peak = await rig.worker.peakBytes();
  const shown = peak ? `${Math.round(peak / 1e6)} MB` : 'measured only on Linux';
  console.log(`The worker's peak resident memory so far: ${shown}.`);
}

function wholeNumber(text) {
  if (/^[1-9]\d*$/.test(text)) return Number(text);
  throw new InvalidArgumentError('It must be a whole number above 0.');
}
