// What a neighbour in the same collections feels of a clone.
import { setTimeout as sleep } from 'node:timers/promises';
import { COLLECTIONS, idOf } from '../tenant.js';
import { timeClone } from './clone.js';

const READS_PER_SECOND = 100;
const IDLE_MS = 5000;
const LIMIT = 10_000;

export const neighbourScenarios = [
  scenario('neighbour-idle', 'No job', async () => void (await sleep(IDLE_MS))),
  scenario('neighbour-unlimited', 'A clone with no limit', timeClone),
  scenario(
    'neighbour-limited',
    `A clone at ${LIMIT.toLocaleString('en-US')} a second`,
    (rig, place) => timeClone(rig, place, place, { maxDocumentsPerSecond: LIMIT }),
  ),
];

function scenario(name, title, meanwhile) {
  return {
    name,
    title,
    async run(rig) {
      const place = await rig.newCopyOfSource();
      await rig.settle();
      const reader = startReading(place);
      const startedAt = Date.now();
      const result = await meanwhile(rig, place).finally(reader.stop);
      const from = result ? Date.parse(result.job.createdAt) : startedAt;
      const to = result ? Date.parse(result.job.finishedAt) : Date.now();
      const during = (await reader.reads()).filter(({ at }) => at >= from && at <= to);
      return { seconds: (to - from) / 1000, latenciesMs: during.map(({ ms }) => ms) };
    },
  };
}

/** Reads by id, sent on time whether or not the last has been answered. */
function startReading({ db, documents }) {
  const reads = [];
  const read = async (n) => {
    const kind = n % COLLECTIONS.length;
    const _id = idOf(kind, ((n * 7919) % (documents / 16)) * 5 + 4);
    const [at, start] = [Date.now(), performance.now()];
    const found = await db.collection(COLLECTIONS[kind]).findOne({ _id });
    if (!found) throw new Error("A neighbour's document is missing.");
    return { at, ms: performance.now() - start };
  };
  const timer = setInterval(() => reads.push(read(reads.length)), 1000 / READS_PER_SECOND);
  return { stop: () => clearInterval(timer), reads: () => Promise.all(reads) };
}
