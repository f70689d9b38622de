import { showValue, valuesAt } from '../../bson/identity.js';
import { BsonType, type RawValue } from '../../bson/walker.js';
import { Refusal } from '../../runtime/errors.js';
import { linkedKeysOf } from '../ownership/links.js';
import type { Rewriter } from '../transform/rewriter.js';
import { eachCollection } from '../work/each-collection.js';
import { freshRemedy } from './check-fresh.js';
import type { ImportContext, ImportPair } from './context.js';
import { heldAt } from './taken-ids.js';

/**
 * Where a rule points to a field other than `_id`, two documents with one value there would leave
 * the owner of their children in doubt: the neighbour's children as well as the new tenant's.
 */
export async function checkLinkedKeys(
  context: ImportContext,
  pairs: readonly ImportPair[],
  rewriter: Rewriter,
): Promise<void> {
  const { tenantData, work } = context;
  const keyless = [...tenantData.claimable, ...pairs.map(({ to }) => to)].filter(
    ({ claim }) => claim.scope.fields.length === 0,
  );
  const keysOf = ({ to }: ImportPair): string[] => linkedKeysOf(to.name, keyless);
  const contested = pairs.filter((pair) => pair.exists && keysOf(pair).length > 0);
  await eachCollection(contested, work, async (pair) => {
    const fields = keysOf(pair);
    for await (const batch of pair.from.read({ keysOnly: true, fields })) {
      const { inserts } = rewriter.rewrite(pair, batch);
      for (const path of fields) {
        const values = inserts.flatMap((document) => valuesAt(document, path));
        const [taken] = await heldAt(context, pair, path, values.filter(isPresent));
        if (!taken) continue;
        const remedy = freshRemedy(context, pair, [path], inserts) ?? 'Change one of the two.';
        throw new Refusal(
          'id_collision',
          `A rule of the profile points to "${path}", and a document in the target has the same value there. ${remedy}`,
          { details: `The value is ${showValue(taken)}.` },
        );
      }
    }
  });
}

function isPresent({ type }: RawValue): boolean {
  return type !== BsonType.null;
}
