// What the server would refuse of the rewritten documents themselves, whoever else is in the target.
import { mapBatches } from '../../bson/batches.js';
import { idKeyOf, idOf, showValue } from '../../bson/identity.js';
import { Refusal } from '../../runtime/errors.js';
import { KEY_BYTES } from '../ids/key-table.js';
import { hashedKey, SpillMap } from '../ids/spill-map.js';
import { listIndexes } from '../mongo/catalog.js';
import { isEquivalent, isSet, normalised } from '../mongo/index-specs.js';
import { checkSize } from '../mongo/storable.js';
import type { Rewriter } from '../transform/rewriter.js';
import { paced } from '../work/work.js';
import { checkIncoming } from '../write/incoming.js';
import { UniqueIndex } from '../write/unique.js';
import type { Planning } from './classify.js';
import type { ImportPair } from './context.js';

/** No rewrite takes a smaller document past 16 MiB. */
const LEAST_BYTES_TO_OUTGROW = 2 * 1024 * 1024;

/** A plan whose ids are classified, so that its documents can be rewritten. */
export type Checking = Planning & { rewriter: Rewriter };

export async function checkPairCanBeWritten(context: Checking, pair: ImportPair): Promise<void> {
  const { source, target, request, work, users, rewriter } = context;
  const { from, to, exists } = pair;
  const read = (): AsyncIterable<Buffer[]> =>
    mapBatches(paced(from.read(), work), (batch) => rewriter.rewrite(pair, batch).inserts);

  const cause = (from.largest ?? 0) > LEAST_BYTES_TO_OUTGROW && whyItMayGrow(context, pair);
  for await (const batch of cause ? read() : [])
    for (const one of batch) checkSize(one, cause || '');

  // What a server has held under an index fits that index again, unless the rewrite merges values.
  const isFromServer = source.origin !== undefined || source.metadata.purpose !== undefined;
  const keepsApart =
    users.every(({ action }) => action === 'inserted' || action === 'reused') &&
    !users.some(({ mergedInto }) => mergedInto);
  const own = pair.indexes.map((spec) => normalised(spec).spec);
  const isProven = (spec: Buffer): boolean =>
    isFromServer &&
    keepsApart &&
    !isSet(spec, 'prepareUnique') &&
    // Masking makes two spellings of an address into one.
    !(source.metadata.masking && isSet(spec, 'unique')) &&
    !(to.claim.scope.fields.length > 1 && UniqueIndex.among(to, [spec])[0]?.isPerTenant) &&
    own.some((one) => isEquivalent(one, spec));
  const present = exists ? await listIndexes(target.db, to) : [];
  const missing = own.filter((spec) => !present.some((one) => isEquivalent(spec, one)));
  const builds = !exists || (request.applySharedIndexes && request.mode !== 'restore');
  const toBuild = builds ? missing : [];
  const specs = present.filter((spec) => !isProven(spec));
  const heldUnder = from.options;
  const unproven = toBuild.filter((spec) => !isProven(spec));
  await checkIncoming(target.db, { to, heldUnder, specs, toBuild: unproven, read });
  for (const index of exists ? UniqueIndex.among(to, toBuild) : []) {
    for await (const batch of read()) await index.check(target.db, batch);
  }
  if (!isFromServer && to.type === 'collection') await checkIdsDiffer(pair);
  else if (source.metadata.masking && to.type === 'collection') await checkIdsDiffer(pair, true);
}

function whyItMayGrow(context: Checking, { name }: ImportPair): string | undefined {
  const { source, request, rewriter } = context;
  if (Buffer.byteLength(request.code) > Buffer.byteLength(source.code))
    return "The new tenant's code is longer than the old, so a shorter one may do.";
  const hasLocalIds = Object.keys(source.ownership.profile.references).length > 0;
  const mayGrow = request.userRemap || hasLocalIds || rewriter.fresh.rulesOf(name).length > 0;
  return mayGrow ? 'It gets longer addresses, ids or fresh values.' : undefined;
}

/** The very same document may be there twice, as in a dump that was made while it moved. */
async function checkIdsDiffer({ from }: ImportPair, unusualIdsOnly = false): Promise<void> {
  const keyOf = (document: Buffer): Buffer => hashedKey(idKeyOf(document));
  await using seen = new SpillMap();
  let hasRepeats = false;
  for await (const batch of from.read({ keysOnly: true, idsOnly: true, unusualIdsOnly }))
    for (const document of batch) if (!seen.add(keyOf(document))) hasRepeats = true;
  const earlier = Buffer.alloc(KEY_BYTES);
  for await (const batch of hasRepeats ? from.read() : []) {
    for (const document of batch) {
      const [key, content] = [keyOf(document), hashedKey(document)];
      if (seen.get(key, earlier) && !earlier.equals(content)) {
        const message = 'The source has two different documents with one _id. Remove one of them.';
        throw new Refusal('id_collision', message, {
          details: `The _id is ${showValue(idOf(document))}.`,
        });
      }
      seen.set(key, content);
    }
  }
}
