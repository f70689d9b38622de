// The collections that a move leaves in the source by request.
import { countOf } from '../../bson/batches.js';
import type { Warning } from '../../report.js';
import { Refusal } from '../../runtime/errors.js';
import { isFollowed } from '../follow/change-stream.js';
import type { MoveOptions, MoveDatabases } from './databases.js';
import { keyOf, PastMoves } from './past-moves.js';

/** Refuses a name that would leave nothing out, and tells the approver what stays. */
export function checkLeftOut(
  databases: MoveDatabases,
  { exclude = [] }: MoveOptions,
): Promise<Warning[]> {
  for (const name of exclude) {
    const claim = databases.source.get(name)?.claim;
    if (!claim) {
      throw new Refusal(
        'unknown_collection',
        `There is no collection "${name}" to leave out. Check its name.`,
      );
    }
    if (claim.kind === 'namespaced' || claim.role === 'tenantRecord') {
      const what =
        claim.kind === 'namespaced' ? "is the tenant's own" : "holds the tenant's record";
      throw new Refusal('invalid_request', `"${name}" ${what}, and cannot be left out of a move.`);
    }
  }
  return leftOutWarnings(databases);
}

/** The target's collections that this tenant left out when it moved away from there. */
export async function waitingInTarget(
  databases: MoveDatabases,
  options: MoveOptions,
): Promise<string[]> {
  const { code } = databases.source.ownership;
  const [here, there] = [new PastMoves(databases.source.db), new PastMoves(databases.target.db)];
  const names = await there.leftOutBy(code);
  if (names.length === 0) return [];
  // Another tenant may have the same code, and must not gain them.
  if (!options.replacesStaleCopy && !(await there.goneTo(here)).includes(keyOf(code))) return [];

  // These are copied whole, in the place of whatever the tenant has in the target.
  const unfollowed = databases.pairsNamed(names).filter((pair) => !isFollowed(pair.from));
  for (const { name, to } of unfollowed) {
    if (to.type === 'view' || !databases.source.get(name)) continue;
    if (!(await databases.target.holdsAnythingIn(to))) continue;
    throw new Refusal(
      'tenant_code_in_use',
      `The target has the only copy of what the tenant once left in "${name}", and a move cannot add to that. Leave it out again (excludeCollections), or remove those documents.`,
    );
  }
  return names;
}

export async function leftOutWarnings({ source, leftOut }: MoveDatabases): Promise<Warning[]> {
  const warnings: Warning[] = [];
  for (const collection of leftOut.filter(({ type }) => type !== 'view')) {
    const count = await countOf(source.read(collection, { keysOnly: true, ignoresLimit: true }));
    const message = `"${collection.name}" is left out, with ${count} of the tenant's documents. They do not move, and a purge keeps them in the source.`;
    warnings.push({ code: 'collection_left_out', message });
  }
  return warnings;
}
