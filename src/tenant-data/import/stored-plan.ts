import type { IdMap } from '../ids/id-map.js';
import type { Journal } from '../journal.js';
import type { Plan } from './plan.js';

const CHUNK_BYTES = 1024 * 1024;

/** Jobs that are running during an upgrade hold this, so it is versioned. */
interface PlanHead {
  version: 1;
  plan: string;
  ids: string;
}

/** Stores the plan unless another attempt's is there, and says whether this one stands. */
export async function storePlan(journal: Journal, plan: Plan, ids: IdMap): Promise<boolean> {
  const json = Buffer.from(JSON.stringify(plan));
  const pieces = Array.from({ length: Math.ceil(json.length / CHUNK_BYTES) }, (_, index) =>
    json.subarray(index * CHUNK_BYTES, (index + 1) * CHUNK_BYTES),
  );
  const [planName, idsName] = await Promise.all([
    journal.putChunks(pieces),
    journal.putChunks(ids.entries.chunks()),
  ]);
  return journal.decide('plan', { version: 1, plan: planName, ids: idsName } satisfies PlanHead);
}

export async function loadPlan(journal: Journal): Promise<Plan | undefined> {
  const head = await journal.get<PlanHead>('plan');
  if (!head) return undefined;
  const pieces: Buffer[] = [];
  for await (const piece of journal.readChunks(head.plan)) pieces.push(piece);
  return JSON.parse(Buffer.concat(pieces).toString()) as Plan;
}

export async function loadIds(journal: Journal, ids: IdMap): Promise<void> {
  const head = await journal.get<PlanHead>('plan');
  for await (const chunk of journal.readChunks(head!.ids)) ids.entries.load(chunk);
}
