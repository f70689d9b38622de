// After the freeze, nothing of the tenant's may change at the source, except that the server may
// expire documents and neighbours may edit the ones that they share.
import { equalityKey, showValue } from '../../bson/identity.js';
import { Failure } from '../../runtime/errors.js';
import { groupBy } from '../../runtime/group-by.js';
import type { ChangeEvent } from '../follow/change-stream.js';
import { touches } from '../follow/events.js';
import { listOnPath } from '../ownership/membership.js';
import type { Claim } from '../ownership/ownership.js';
import { isOwn } from '../ownership/verdict.js';
import type { Pair } from '../write/pair.js';
import type { Move } from './context.js';
import type { DocumentDiff } from './diffs.js';
import type { Reconciling } from './reconcile.js';

/** Stops the move at any of these late events that is the tenant's own write. */
export async function refuseLateEvents(
  move: Move,
  pair: Pair,
  late: readonly ChangeEvent[],
): Promise<Reconciling['inspect']> {
  if (late.length === 0) return undefined;
  const expiry = await move.expiryIn(pair);
  const { claim } = pair.from;
  const sharingFieldsOf = (document: Buffer): (string | undefined)[] =>
    claim.scope.fields.map(({ path, shape }) =>
      shape !== 'scalar' || listOnPath(document, path) ? path : undefined,
    );
  const byId = groupBy(late, ({ id }) => equalityKey(id!));

  const isOwnWrite = async (
    { source, stored, former }: DocumentDiff,
    { operation, changed }: ChangeEvent,
  ): Promise<boolean> => {
    if (changed.some((path) => isOwnEntry(claim, path))) return true;
    // Sharing and unsharing is the neighbours' to do, whatever else they set in the same update.
    const sharingFields = sharingFieldsOf((source ?? stored)!.document);
    if (operation === 'update' && changed.some((path) => touches(path, sharingFields)))
      return false;
    if (source) return source.standing === 'sole';
    // What hangs from a shared or a neighbour's parent is theirs to remove as well.
    if (former?.by === 'link' && former.standing === 'shared') return false;
    if (former?.standing === 'foreign' && !stored!.isCopy) return false;
    return isOwn(stored) && !(await expiry.hasExpired(stored!.document));
  };
  return async (diff) => {
    if (!diff.source && !isOwn(diff.stored)) return;
    for (const event of byId.get(equalityKey(diff.id)) ?? []) {
      if (await isOwnWrite(diff, event))
        throw writeAfterFreeze(`${event.operation} in "${pair.name}"`, diff);
    }
  };
}

/** Stops the move at any difference between the databases that the freeze does not allow for. */
export async function refuseDifferences(move: Move, pair: Pair): Promise<Reconciling> {
  const expiry = await move.expiryIn(pair);
  return {
    async inspect(diff, { kind }) {
      const standing = (diff.source ?? (diff.former?.by === 'link' ? diff.former : undefined))
        ?.standing;
      if (kind === 'none' || standing === 'shared') return;
      const { document } = (diff.source ?? diff.stored)!;
      if (kind !== 'replace' && (await expiry.hasExpired(document))) return;
      throw writeAfterFreeze(`a document in "${pair.name}" differs between the sides`, diff);
    },
  };
}

export function writeAfterFreeze(what: string, diff?: DocumentDiff): Failure {
  return new Failure(
    'write_after_freeze',
    `The tenant was written to after the freeze (${what}). Make that writer honour the freeze, and move again.`,
    { details: diff && `The _id is ${showValue(diff.id)}.` },
  );
}

function isOwnEntry({ scope }: Claim, path: string): boolean {
  return scope.fields.some(
    (field) => field.shape === 'map' && `${path}.`.startsWith(`${field.path}.${scope.code}.`),
  );
}
