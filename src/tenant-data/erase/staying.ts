// A delete leaves the children of a shared parent alone, but its safety dump holds them: the
// parent's other owners may have removed it, and them, by the time of a restore.
import type { DumpCollection } from '../../archive/dump.js';
import { idOf } from '../../bson/identity.js';
import { parentIdOf, type Holding } from '../holdings.js';
import { localKey } from '../ids/id-map.js';
import type { SpillMap } from '../ids/spill-map.js';

type Claimed = DumpCollection & Holding;

/** The collections without the descendants of those parents that `staying` picks from a batch. */
export async function withoutChildrenOf<C extends Claimed>(
  collections: readonly C[],
  staying: (collection: Holding, batch: readonly Buffer[]) => Buffer[] | Promise<Buffer[]>,
  parentIds: SpillMap,
): Promise<C[]> {
  const isLeftOut = (collection: Holding, document: Buffer): boolean => {
    const parentId = parentIdOf(collection, document);
    return !!parentId && parentIds.has(localKey(collection.claim.parent!.collection, parentId));
  };

  const parents = new Set(collections.map(({ claim }) => claim.parent?.collection));
  for (const collection of collections.toSorted((a, b) => a.claim.level - b.claim.level)) {
    for await (const batch of parents.has(collection.name) ? collection.read() : []) {
      const descendants = batch.filter((document) => isLeftOut(collection, document));
      for (const document of [...descendants, ...(await staying(collection, batch))]) {
        parentIds.set(localKey(collection.name, idOf(document)));
      }
    }
  }

  return collections.map((collection) => ({
    ...collection,
    async *read(): AsyncGenerator<Buffer[]> {
      for await (const batch of collection.read()) {
        yield collection.claim.parent ? batch.filter((one) => !isLeftOut(collection, one)) : batch;
      }
    },
  }));
}
