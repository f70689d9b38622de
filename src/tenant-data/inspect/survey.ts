// With a profile in hand, whose are its documents?
import { getField } from '../../bson/edit.js';
import { numberOf } from '../../bson/identity.js';
import { projectionOf } from '../ownership/database-judge.js';
import type { Travel } from '../ownership/judge.js';
import type { ClaimedCollection } from '../ownership/tenant-data.js';
import { Crossings } from './crossings.js';
import type { CollectionSurvey, CrossReference } from './inspection.js';
import type { Link } from './links.js';
import type { Owned, Owners } from './owners.js';
import type { Sampler } from './sampler.js';

/** The server measures each document, so that only its keys have to travel. */
const SIZE_FIELD = '_tenantflow_bytes';
const MOST_TENANTS_ASKED = 50;

export interface Survey {
  collection: CollectionSurvey;
  /** What each tenant's dump would hold, scaled up to the whole collection. */
  sizes: Map<string, { documents: number; bytes: number }>;
  /** Whether a key field of a sampled document holds something that is no tenant's key. */
  isMislabelled: boolean;
  crossReferences: CrossReference[];
}

export async function survey(
  sampler: Sampler,
  owners: Owners,
  claimed: ClaimedCollection,
  { links, travel }: { links: readonly Link[]; travel: Travel },
): Promise<Survey> {
  const { name, claim } = claimed;
  const count = await sampler.count(name);
  const crossings = Crossings.in(owners, claimed, links);
  const paths = [...claim.ownershipFields, ...crossings.flatMap((crossing) => crossing.paths)];
  const projection = new Map<string, unknown>(projectionOf(paths)).set(SIZE_FIELD, {
    $bsonSize: '$$ROOT',
  });

  const seen = { sampled: 0, shared: 0, unowned: 0 };
  const sizes: Survey['sizes'] = new Map();
  let isMislabelled = false;
  for await (const documents of sampler.sample(name, count, projection)) {
    const batch = await owners.of(name, documents);
    seen.sampled += batch.length;
    seen.shared += batch.filter(({ owners }) => owners.length > 1).length;
    seen.unowned += batch.filter(({ owners }) => owners.length === 0).length;
    isMislabelled ||= batch.some((one) => one.isMislabelled);
    for (const { document, owners: codes } of await dumpedBy(owners, claimed, batch, travel)) {
      const size = Number(numberOf(getField(document, SIZE_FIELD)));
      for (const code of codes) {
        const { documents = 0, bytes = 0 } = sizes.get(code) ?? {};
        sizes.set(code, { documents: documents + 1, bytes: bytes + size });
      }
    }
    for (const crossing of crossings) await crossing.add(batch);
  }

  const { sampled } = seen;
  const estimated = count > sampler.limits.sampleSize && sampled > 0;
  const scale = estimated ? count / sampled : 1;
  const scaled = (value: number): number => Math.round(value * scale);
  for (const [code, { documents, bytes }] of sizes) {
    sizes.set(code, { documents: scaled(documents), bytes: scaled(bytes) });
  }
  const rule = ruleOf(claimed, seen.unowned < sampled);
  const counts = { shared: scaled(seen.shared), unowned: scaled(seen.unowned) };
  return {
    collection: { name, rule, documents: scaled(sampled), sampled, estimated, ...counts },
    sizes,
    isMislabelled,
    crossReferences: crossings.flatMap((crossing) => crossing.found(scale, estimated)),
  };
}

/** The documents, each with only those of its owners whose dump would hold it. */
async function dumpedBy(
  owners: Owners,
  { name, claim }: ClaimedCollection,
  batch: readonly Owned[],
  travel: Travel,
): Promise<Owned[]> {
  if (claim.kind !== 'neighbour' && travel.leftOut.has(name)) return [];
  // A record may name other tenants, and is still in no dump but its own.
  if (claim.role === 'tenantRecord')
    return batch.map((one) =>
      claim.scope.recordCode(one.document) ? { ...one, owners: one.owners.slice(0, 1) } : one,
    );

  const dumped = batch.map((one) => ({ ...one }));
  const hasParentLeftOut = claim.parents.some((parent) => travel.leftOut.has(parent));
  const mayStay = dumped.filter(
    ({ by, owners }) => (by === 'link' && owners.length > 1) || (by !== 'key' && hasParentLeftOut),
  );
  const codes = new Set(mayStay.flatMap((one) => one.owners));
  // Each tenant takes queries of its own, so with many the profile's word has to do.
  const isEachAsked = codes.size <= MOST_TENANTS_ASKED;
  for (const code of codes) {
    const own = mayStay.filter((one) => one.owners.includes(code));
    const asSeen = isEachAsked ? await owners.asSeenBy(code, name, own, travel) : undefined;
    own.forEach((one, at) => {
      const stays = asSeen ? asSeen[at]!.leftBehind : claim.withSharedParent !== 'follows';
      if (stays) one.owners = one.owners.filter((other) => other !== code);
    });
  }
  return dumped;
}

function ruleOf({ claim }: ClaimedCollection, hasOwners: boolean): CollectionSurvey['rule'] {
  if (claim.excluded) return 'excluded';
  if (claim.kind === 'neighbour') return 'namespace';
  if (!hasOwners) return 'none';
  if (claim.role === 'tenantRecord') return 'tenantRecord';
  return claim.parents.length > 0 ? 'parent' : 'scope';
}
