import type { MigrationDescription } from '../../client/evolution.js';
import type { MigrationState } from '../../data-shape.js';
import { Failure } from '../../runtime/errors.js';
import { untilAborted } from '../abort.js';
import type { Scope } from '../batch.js';
import type { LoadedDefinition } from '../load-definitions.js';
import type { Direction } from './decide.js';

export function stateOf(about: MigrationDescription): MigrationState {
  const { id, kind, store, introduced, deprecated, nonDestructive } = about;
  return { id, kind, store, introduced, deprecated, nonDestructive };
}

/** The definition's own `progress`, checked. */
export async function countProgress(
  definition: LoadedDefinition,
  scope: Scope,
  reverse: boolean,
): Promise<number> {
  const progress = await untilAborted(scope.signal, () =>
    definition.progress({ ...scope, reverse }),
  );
  if (typeof progress === 'number' && progress >= 0 && progress <= 1) return progress;
  throw new Failure(
    'invalid_progress',
    `progress must give a number from 0 to 1, not ${String(progress)}.`,
  );
}

/**
 * The share of the data that is in the new shape, or null where there is none. That takes a second
 * count, which is saved where only one direction matters.
 */
export async function countShare(
  definition: LoadedDefinition,
  scope: Scope,
  direction?: Direction,
): Promise<number | null> {
  const progress = await countProgress(definition, scope, direction === 'down');
  if (direction || progress < 1) return progress;
  return (await countProgress(definition, scope, true)) === 0 ? null : 1;
}
