// The slices of one import that run in one process use one id map between them: it may hold
// millions of entries. It is only a cache of the journal's.
import { IdMap } from '../ids/id-map.js';
import type { Lease } from '../mongo/lease.js';
import { withRetries } from '../mongo/retries.js';
import type { Work } from '../work/work.js';
import { loadIds, type StoredPlan } from './stored-plan.js';

/** Long enough for the next slice to arrive. */
const KEPT_MS = 3000;

interface Loaded {
  ids: IdMap;
  ready: Promise<void>;
  users: number;
  timer?: NodeJS.Timeout;
}

const loaded = new Map<string, Loaded>();

/** `made` is the map of a plan that this process has just stored. It is closed here. */
export async function withPlannedIds<T>(
  { lease, plan, made, work }: { lease: Lease; plan: StoredPlan; made?: IdMap; work: Work },
  use: (ids: IdMap) => Promise<T>,
): Promise<T> {
  const key = plan.idChunks;
  const entry = loaded.get(key) ?? load(lease, plan, work, made);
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
      return entry.ids.entries.close();
    };
    if (--entry.users === 0) {
      if (!isWhole || !work.keepsCaches) await drop();
      else entry.timer = setTimeout(() => void drop().catch(() => undefined), KEPT_MS).unref();
    }
  }
}

function load({ code, journal }: Lease, plan: StoredPlan, work: Work, made?: IdMap): Loaded {
  if (made) return { ids: made, ready: Promise.resolve(), users: 0 };
  const ids = new IdMap(code);
  return { ids, ready: withRetries(work, () => loadIds(journal, plan, ids)), users: 0 };
}
