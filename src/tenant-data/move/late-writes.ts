// After the freeze, nothing of the tenant's may change at the source, except that the server may
// expire documents and neighbours may edit the ones that they share.
import { equalityKey, showValue } from '../../bson/identity.js';
import { Failure } from '../../runtime/errors.js';
import type { ChangeEvent } from '../follow/change-stream.js';
import { listOnPath } from '../ownership/membership.js';
import type { Claim } from '../ownership/ownership.js';
import { isOwn } from '../ownership/verdict.js';
import type { Move } from './context.js';
import type { Pair } from './databases.js';
import type { Twin } from './diffs.js';
import type { Reconciling } from './reconcile.js';

/** Stops the move at any of these late events that is the tenant's own write. */
export async function refuseLateEvents(
  move: Move,
  pair: Pair,
  late: readonly ChangeEvent[],
): Promise<Reconciling['inspect']> {
  if (late.length === 0) return undefined;
  const isExpired = await move.expiryIn(pair);
  const { claim } = pair.from;
  const sharingFieldsOf = (document: Buffer): (string | undefined)[] =>
    claim.scope.fields.map(({ path, shape }) =>
      shape !== 'scalar' || listOnPath(document, path) ? path : undefined,
    );
  const byId = new Map<string, ChangeEvent[]>();
  for (const event of late)
    byId.set(equalityKey(event.id!), [...(byId.get(equalityKey(event.id!)) ?? []), event]);

  const isOwnWrite = (
    { source, stored, former }: Twin,
    { operation, changed }: ChangeEvent,
  ): boolean => {
    if (changed.some((path) => isOwnEntry(claim, path))) return true;
    // Sharing and unsharing is the neighbours' to do, whatever else they set in the same update.
    const sharingFields = sharingFieldsOf((source ?? stored)!.document);
    if (operation === 'update' && changed.some((path) => touches(path, sharingFields)))
      return false;
    if (source) return source.standing === 'sole';
    // What hangs from a shared or a neighbour's parent is theirs to remove as well.
    if (former?.by === 'link' && former.standing === 'shared') return false;
    if (former?.standing === 'foreign' && !stored!.isCopy) return false;
    return isOwn(stored) && !isExpired(stored!.document);
  };
  return (twin) => {
    if (!twin.source && !isOwn(twin.stored)) return;
    const write = byId.get(equalityKey(twin.id))?.find((event) => isOwnWrite(twin, event));
    if (write) throw writeAfterFreeze(`${write.operation} in "${pair.name}"`, twin);
  };
}

/** Stops the move at any difference between the sides that the freeze does not allow for. */
export async function refuseDifferences(move: Move, pair: Pair): Promise<Reconciling> {
  const isExpired = await move.expiryIn(pair);
  return {
    inspect(twin, { kind }) {
      const standing = (twin.source ?? (twin.former?.by === 'link' ? twin.former : undefined))
        ?.standing;
      if (kind === 'none' || standing === 'shared') return;
      if (isExpired((twin.source ?? twin.stored)!.document) && kind !== 'replace') return;
      throw writeAfterFreeze(`a document in "${pair.name}" differs between the sides`, twin);
    },
  };
}

export function writeAfterFreeze(what: string, twin?: Twin): Failure {
  return new Failure(
    'write_after_freeze',
    `The tenant was written to after the freeze (${what}). Make that writer honour the freeze, and move again.`,
    { details: twin && `The _id is ${showValue(twin.id)}.` },
  );
}

/** Whether a change at this path changes one of the fields. */
export function touches(path: string, fields: readonly (string | undefined)[]): boolean {
  // A position in an array is no part of a scope field's path.
  const plain = path.replace(/\.\d+(?=\.|$)/g, '');
  return fields.some(
    (field) => field && (`${plain}.`.startsWith(`${field}.`) || field.startsWith(`${plain}.`)),
  );
}

function isOwnEntry({ scope }: Claim, path: string): boolean {
  return scope.fields.some(
    (field) => field.shape === 'map' && `${path}.`.startsWith(`${field.path}.${scope.code}.`),
  );
}
