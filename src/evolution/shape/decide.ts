// The one decision behind every job that brings a tenant to an instance. It has no I/O.
import { APP_VERSION } from '../../client/evolution.js';
import type { MigrationState } from '../../data-shape.js';
import { standingAt } from '../versions.js';

export type Direction = 'up' | 'down';

/** What is known of the instance, for one migration. */
export interface Destination {
  appVersion: string | null;
  /** With `confirmed`, an operator has said that no code reads the old shape. */
  change?: 'not_started' | 'open' | 'confirmed' | 'contracted';
  /** How far its own data is. It counts only where there is no `appVersion`. */
  progress?: number | null;
}

const OBSTACLES = {
  undefined: 'no worker has its definition any more',
  global: 'it is global, and cannot run for one tenant',
  contracted: 'it has been contracted',
  shared: 'it would change a document that a tenant of the target shares',
  too_slow: 'that would not fit into the freeze',
  whole_instance: 'a replace copies the database as it is',
  no_step: 'it was requested before any migration was known',
};
export type Obstacle = keyof typeof OBSTACLES;

const REMEDIES: Partial<Record<Obstacle, string>> = {
  undefined: 'Put its file back into TENANTFLOW_MIGRATIONS_DIR',
  shared: "Bring the shared documents to the target's shape first, or do not share them",
  too_slow: 'Migrate it at the source, raise freezeBudgetSeconds, use the strategy "frozen"',
  whole_instance: "Give the target the source's appVersion, or none",
  no_step: 'Request the job again',
};

export type Verdict =
  | { action: 'nothing' }
  | { action: 'migrate'; direction: Direction }
  | { action: 'warn' | 'refuse'; message: string };

/** The way that the data must have gone before the instance can read it. Without one, any will do. */
export function directionNeeded(
  state: MigrationState,
  { appVersion, change }: Destination,
): Direction | undefined {
  if (!hasVersion(appVersion) || change === 'not_started') return undefined;
  const standing = standingAt(appVersion, state);
  if (standing === 'before') {
    // Older code would update only a change's old shape, and leave the new one stale.
    const isHarmless = state.nonDestructive && state.kind === 'background';
    return isHarmless || state.neverRan ? undefined : 'down';
  }
  // Between `introduced` and `deprecated` both shapes are read, and the background run does the rest.
  return standing === 'past' || change === 'confirmed' || change === 'contracted'
    ? 'up'
    : undefined;
}

export function isAtGoal(progress: MigrationState['progress'], direction: Direction): boolean {
  return progress === null || progress === Number(direction === 'up');
}

/** `obstacle` is what keeps this job from running the migration, should that be needed. */
export function decide(
  state: MigrationState,
  destination: Destination,
  { obstacle, allowMismatch }: { obstacle?: Obstacle; allowMismatch?: boolean } = {},
): Verdict {
  if (!hasVersion(destination.appVersion)) return compare(state, destination);
  const direction = directionNeeded(state, destination);
  if (!direction || isAtGoal(state.progress, direction)) return { action: 'nothing' };
  if (destination.change === 'contracted' || (state.contracted && direction === 'down'))
    obstacle = 'contracted';
  if (!obstacle) return { action: 'migrate', direction };

  const problem =
    `${describe(state)}, and version ${destination.appVersion} of the target needs the ` +
    `${direction === 'up' ? 'new' : 'old'} shape. The job cannot ` +
    `${direction === 'up' ? 'run' : 'reverse'} it: ${OBSTACLES[obstacle]}.`;
  if (allowMismatch) return { action: 'warn', message: problem };
  const remedy = REMEDIES[obstacle] ?? 'Choose a target whose version fits the data';
  const message = `${problem} ${remedy}, or use allowSchemaMismatch (--allow-schema-mismatch).`;
  return { action: 'refuse', message };
}

export function hasVersion(appVersion: string | null | undefined): appVersion is string {
  return APP_VERSION.test(appVersion ?? '');
}

/** Nothing says what the target needs, so the data is only held against the target's own. */
function compare(state: MigrationState, { change, progress }: Destination): Verdict {
  const ofTarget = change === 'contracted' ? 1 : (progress ?? 0);
  const ours = state.neverRan ? 0 : state.progress;
  const isAlike = ours === undefined ? ofTarget === 0 : extentOf(ours ?? 0) === extentOf(ofTarget);
  if (state.progress === null || isAlike) return { action: 'nothing' };
  const message =
    `${describe({ ...state, progress: ours })}. The target's data has had ${extentOf(ofTarget)} of it. ` +
    'With no appVersion to go by, nothing is migrated.';
  return { action: 'warn', message };
}

function describe({ id, progress }: MigrationState): string {
  return typeof progress === 'number'
    ? `The data has had ${extentOf(progress)} of migration ${id}`
    : `It is not known whether the data has had migration ${id}`;
}

function extentOf(progress: number): string {
  if (progress === 0) return 'none';
  return progress === 1 ? 'all' : 'part';
}
