import { availableParallelism, cpus, machine, totalmem, type } from 'node:os';
import Table from 'cli-table3';

const style = { head: [], border: [], compact: true };

/** `results` maps each scenario to what its rounds gave. */
export function timesTable(results, documents) {
  const secondsOf = (scenario) => results.get(scenario).map(({ seconds }) => seconds);
  const rateOf = (scenario) =>
    (results.get(scenario)[0].documents ?? documents) / median(secondsOf(scenario));
  const scenarios = [...results.keys()];
  const peerOf = ({ peer }) =>
    peer &&
    (scenarios.find(({ name }) => name === peer) ?? scenarios.find(({ isBaseline }) => isBaseline));
  const cpuOf = (scenario) => median(results.get(scenario).map(({ cpuSeconds }) => cpuSeconds));
  const shown = (number) => (Number.isFinite(number) ? number.toFixed(2) : '');
  const table = tableOf([
    'Scenario',
    'Median s',
    'Each round',
    'Documents/s',
    'Against',
    'Ratio',
    'User CPU s',
    'CPU ratio',
  ]);
  for (const [scenario, [{ freeze, latenciesMs }]] of results) {
    if ((freeze && !scenario.peer) || latenciesMs) continue;
    const peer = peerOf(scenario);
    const seconds = median(secondsOf(scenario));
    table.push([
      scenario.title,
      seconds.toFixed(2),
      secondsOf(scenario)
        .map((each) => each.toFixed(1))
        .join(' '),
      Math.round(rateOf(scenario)).toLocaleString('en-US'),
      ...(peer ? [peer.name, (rateOf(peer) / rateOf(scenario)).toFixed(2)] : ['', '']),
      shown(cpuOf(scenario)),
      shown(peer && cpuOf(scenario) / cpuOf(peer)),
    ]);
  }
  return table.length > 0 ? table.toString() : undefined;
}

export function stepsTable(results) {
  const jobs = [...results]
    .filter(([, rounds]) => rounds[0].job)
    .map(([scenario, rounds]) => [scenario, rounds.map(withSteps)]);
  if (jobs.length === 0) return undefined;
  const table = tableOf(['Step, median s', ...jobs.map(([{ name }]) => name)]);
  const addRow = (title, secondsIn) =>
    table.push([title, ...jobs.map(([, rounds]) => median(rounds.map(secondsIn)).toFixed(2))]);
  for (const name of new Set(jobs.flatMap(([, rounds]) => Object.keys(rounds[0].steps)))) {
    addRow(name, ({ steps }) => steps[name] ?? 0);
  }
  addRow('outside the steps', ({ seconds, steps }) =>
    Object.values(steps).reduce((rest, step) => rest - step, seconds),
  );
  if (jobs.every(([, rounds]) => rounds[0].peakBytes)) {
    const megabytes = (rounds) =>
      Math.round(median(rounds.map(({ peakBytes }) => peakBytes)) / 1e6);
    table.push(["the worker's peak, MB", ...jobs.map(([, rounds]) => megabytes(rounds))]);
  }
  return table.toString();
}

function withSteps({ seconds, job, peakBytes }) {
  const steps = job.steps
    .filter((step) => step.startedAt && step.finishedAt)
    .map((step) => [step.name, (Date.parse(step.finishedAt) - Date.parse(step.startedAt)) / 1000]);
  return { seconds, peakBytes, steps: Object.fromEntries(steps) };
}

/** The application's figure includes the wait for writes in flight, and finding the new region. */
export function freezeTable(results) {
  const table = tableOf([
    'Scenario',
    'Documents',
    'Writes/s',
    'Whole move, s',
    'Freeze the application saw, ms',
    'Each round',
    'freezeMs',
  ]);
  for (const [{ title }, rounds] of results) {
    if (!rounds[0].freeze) continue;
    const seen = rounds.map(({ freeze }) => Math.round(freeze.seenMs));
    table.push([
      title,
      rounds[0].documents.toLocaleString('en-US'),
      Math.round(median(rounds.map(({ freeze }) => freeze.rate))),
      median(rounds.map(({ seconds }) => seconds)).toFixed(1),
      median(seen),
      seen.join(' '),
      median(rounds.map(({ freeze }) => freeze.reportedMs)),
    ]);
  }
  return table.length > 0 ? table.toString() : undefined;
}

/** Over the reads of all rounds together. */
export function latencyTable(results) {
  const table = tableOf(['Meanwhile', 'Median s', 'Reads', 'Median ms', 'p99 ms', 'Slowest ms']);
  for (const [{ title }, rounds] of results) {
    if (!rounds[0].latenciesMs) continue;
    const sorted = rounds.flatMap(({ latenciesMs }) => latenciesMs).sort((a, b) => a - b);
    const at = (share) => sorted[Math.ceil(share * sorted.length) - 1].toFixed(1);
    const seconds = median(rounds.map(({ seconds }) => seconds)).toFixed(1);
    table.push([title, seconds, sorted.length, at(0.5), at(0.99), at(1)]);
  }
  return table.length > 0 ? table.toString() : undefined;
}

export function hardware(mongoVersion) {
  const processor = `${availableParallelism()} × ${cpus()[0]?.model.trim()}`;
  const memory = `${(totalmem() / 2 ** 30).toFixed(0)} GiB`;
  const software = `Node ${process.versions.node}, MongoDB ${mongoVersion}`;
  return `${processor}, ${memory}, ${type()} ${machine()}, ${software}. All on this one machine.`;
}

export function tableOf(head) {
  return new Table({ head, style, colAligns: head.map((_, at) => (at ? 'right' : 'left')) });
}

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2;
}
