// A plan and its ids in the journal. The slices of one import that run in one process use one id
// map between them: it may hold millions of entries. It is only a cache of the journal's.
import { Unavailable } from '../../runtime/errors.js';
import { IdMap } from '../ids/id-map.js';
import type { Journal } from '../mongo/journal.js';
import type { Lease } from '../mongo/lease.js';
import { withRetries } from '../mongo/retries.js';
import type { Work } from '../work/work.js';
import type { ImportContext } from './context.js';
import { makePlan, type Plan } from './plan.js';

const CHUNK_BYTES = 1024 * 1024;
/** Long enough for the next slice to arrive. */
const KEPT_MS = 3000;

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

export interface Planned {
  lease: Lease;
  plan: StoredPlan;
  work: Work;
}

interface Loaded {
  ids: IdMap;
  ready?: Promise<void>;
  users: number;
  timer?: NodeJS.Timeout;
}

const loaded = new Map<string, Loaded>();

/** Makes the plan and stores it. Its id map stays open for `withPlannedIds`, which must follow. */
export async function decidePlan(context: ImportContext, lease: Lease): Promise<StoredPlan> {
  const ids = new IdMap(lease.code);
  try {
    const plan = await makePlan(context, ids);
    const idChunks = await withRetries(context.work, () => storePlan(lease, plan, ids));
    loaded.set(idChunks, { ids, users: 0 });
    return { ...plan, idChunks };
  } catch (error) {
    await ids[Symbol.asyncDispose]();
    throw error;
  }
}

async function storePlan(lease: Lease, plan: Plan, ids: IdMap): Promise<string> {
  const { journal } = lease;
  await lease.check();
  await journal.forgetOtherHolders();
  const json = Buffer.from(JSON.stringify(plan));
  const pieces = Array.from({ length: Math.ceil(json.length / CHUNK_BYTES) }, (_, index) =>
    json.subarray(index * CHUNK_BYTES, (index + 1) * CHUNK_BYTES),
  );
  const [planName, idsName] = await Promise.all([
    journal.putChunks(pieces),
    journal.putChunks(ids.entries.chunks()),
  ]);
  const head: PlanHead = { version: 1, plan: planName, ids: idsName };
  if (await journal.decide('plan', head)) return idsName;
  throw new Unavailable(
    'plan_exists',
    'Another attempt made the plan first. The next one will follow it.',
  );
}

export async function loadPlan(journal: Journal): Promise<StoredPlan | undefined> {
  const head = await journal.get<PlanHead>('plan');
  if (!head) return undefined;
  const pieces: Buffer[] = [];
  for await (const piece of journal.readChunks(head.plan)) pieces.push(piece);
  return { ...(JSON.parse(Buffer.concat(pieces).toString()) as Plan), idChunks: head.ids };
}

export async function withPlannedIds<T>(
  planned: Planned,
  use: (ids: IdMap) => Promise<T>,
): Promise<T> {
  const key = planned.plan.idChunks;
  const entry = loaded.get(key) ?? loadIds(planned);
  loaded.set(key, entry);
  clearTimeout(entry.timer);
  entry.users++;
  let isWhole = false;
  try {
    await entry.ready;
    isWhole = true;
    return await use(entry.ids);
  } finally {
    const drop = (): Promise<void> => {
      loaded.delete(key);
      return entry.ids[Symbol.asyncDispose]();
    };
    if (--entry.users === 0) {
      if (!isWhole || !planned.work.keepsCaches) await drop();
      else entry.timer = setTimeout(() => void drop().catch(() => undefined), KEPT_MS).unref();
    }
  }
}

function loadIds({ lease, plan, work }: Planned): Loaded {
  const ids = new IdMap(lease.code);
  if (plan.textIds) ids.textIds = plan.textIds;
  const ready = withRetries(work, async () => {
    for await (const chunk of lease.journal.readChunks(plan.idChunks)) ids.entries.load(chunk);
  });
  return { ids, ready, users: 0 };
}
