// The standalone commands have no registry, so workers leave a note in each database of how far
// its migrations are. It names no tenant.
import type { Collection } from 'mongodb';
import type { DataShape, MigrationState } from '../../data-shape.js';
import type { Warning } from '../../report.js';
import type { TenantDatabase } from '../../tenant-data/mongo/database.js';
import { withRetries } from '../../tenant-data/mongo/retries.js';
import { BOOKKEEPING_PREFIX } from '../../tenant-data/ownership/ownership.js';
import type { Work } from '../../tenant-data/work/work.js';
import { decide } from './decide.js';

type Note = { _id: string; state: MigrationState };

export async function noteInDatabase(
  database: TenantDatabase,
  state: MigrationState,
): Promise<void> {
  await notesOf(database).replaceOne({ _id: state.id }, { state }, { upsert: true });
}

/** Undefined where no migration has ever run. */
export async function shapeOfDatabase(
  database: TenantDatabase,
  work: Work,
): Promise<DataShape | undefined> {
  const notes = await withRetries(work, () => notesOf(database).find().sort('_id').toArray());
  if (notes.length === 0) return undefined;
  return { appVersion: null, isCounted: false, migrations: notes.map(({ state }) => state) };
}

/** Where an archive and a database have had different migrations. */
export async function shapeWarnings(
  ofArchive: DataShape | undefined,
  database: TenantDatabase,
  work: Work,
): Promise<Warning[]> {
  const there = (await shapeOfDatabase(database, work))?.migrations ?? [];
  const recorded = (ofArchive?.migrations ?? []).filter(({ store }) => store.kind === 'mongodb');
  const unrecorded = there
    .filter(({ id }) => !recorded.some((state) => state.id === id))
    .map((state) => ({ ...state, progress: ofArchive && 0 }));
  return [...recorded, ...unrecorded].flatMap((state) => {
    const progress = there.find(({ id }) => id === state.id)?.progress;
    const verdict = decide(state, { appVersion: null, progress });
    return 'message' in verdict ? { code: 'schema_mismatch', message: verdict.message } : [];
  });
}

function notesOf({ db }: TenantDatabase): Collection<Note> {
  return db.collection(`${BOOKKEEPING_PREFIX}migrations`);
}
