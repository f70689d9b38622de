import type { IdMap } from '../ids/id-map.js';
import type { Journal } from '../mongo/journal.js';
import type { Plan } from './plan.js';

const CHUNK_BYTES = 1024 * 1024;

/** Jobs that are running during an upgrade hold this, so it is versioned. */
interface PlanHead {
  version: 1;
  plan: string;
  ids: string;
}

export interface StoredPlan extends Plan {
  /** Where the journal keeps the plan's ids. No two plans have the same. */
  idChunks: string;
}

/** Gives nothing if another attempt's plan is there. */
export async function storePlan(
  journal: Journal,
  plan: Plan,
  ids: IdMap,
): Promise<StoredPlan | undefined> {
  const json = Buffer.from(JSON.stringify(plan));
  const pieces = Array.from({ length: Math.ceil(json.length / CHUNK_BYTES) }, (_, index) =>
    json.subarray(index * CHUNK_BYTES, (index + 1) * CHUNK_BYTES),
  );
  const [planName, idsName] = await Promise.all([
    journal.putChunks(pieces),
    journal.putChunks(ids.entries.chunks()),
  ]);
  const head: PlanHead = { version: 1, plan: planName, ids: idsName };
  return (await journal.decide('plan', head)) ? { ...plan, idChunks: idsName } : undefined;
}

export async function loadPlan(journal: Journal): Promise<StoredPlan | undefined> {
  const head = await journal.get<PlanHead>('plan');
  if (!head) return undefined;
  const pieces: Buffer[] = [];
  for await (const piece of journal.readChunks(head.plan)) pieces.push(piece);
  return { ...(JSON.parse(Buffer.concat(pieces).toString()) as Plan), idChunks: head.ids };
}

export async function loadIds(journal: Journal, plan: StoredPlan, ids: IdMap): Promise<void> {
  if (plan.textIds) ids.textIds = plan.textIds;
  for await (const chunk of journal.readChunks(plan.idChunks)) ids.entries.load(chunk);
}
