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
  /** Sampled documents whose key fields hold something that is no tenant's key. */
  mislabelled: number;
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

  const seen = { sampled: 0, shared: 0, unowned: 0, mislabelled: 0 };
  const sizes: Survey['sizes'] = new Map();
  for await (const batch of sampler.sample(name, count, projection)) {
    const verdicts = await owners.of(name, batch);
    const dumped = await dumpedBy(owners, claimed, batch, verdicts, travel);
    batch.forEach((document, index) => {
      const { owners: own, isMislabelled } = verdicts[index]!;
      seen.sampled++;
      if (own.length > 1) seen.shared++;
      if (own.length === 0) seen.unowned++;
      if (isMislabelled) seen.mislabelled++;
      const size = Number(numberOf(getField(document, SIZE_FIELD)));
      for (const code of dumped[index]!) {
        const { documents = 0, bytes = 0 } = sizes.get(code) ?? {};
        sizes.set(code, { documents: documents + 1, bytes: bytes + size });
      }
    });
    for (const crossing of crossings) await crossing.add(batch, verdicts);
  }

  const { sampled, mislabelled } = seen;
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
    mislabelled,
    crossReferences: crossings.flatMap((crossing) => crossing.found(scale, estimated)),
  };
}

/** For each document, those of its owners whose dump would hold it. */
async function dumpedBy(
  owners: Owners,
  { name, claim }: ClaimedCollection,
  batch: readonly Buffer[],
  verdicts: readonly Owned[],
  travel: Travel,
): Promise<string[][]> {
  if (claim.kind !== 'neighbour' && travel.leftOut.has(name)) return batch.map(() => []);
  // A record may name other tenants, and is still in no dump but its own.
  if (claim.role === 'tenantRecord')
    return verdicts.map(({ owners }, index) =>
      claim.scope.recordCode(batch[index]!) ? owners.slice(0, 1) : [...owners],
    );

  const dumped = verdicts.map(({ owners }) => [...owners]);
  const hasParentLeftOut = claim.parents.some((parent) => travel.leftOut.has(parent));
  const mayStay = [...verdicts.keys()].filter((index) => {
    const { by, owners } = verdicts[index]!;
    return (by === 'link' && owners.length > 1) || (by !== 'key' && hasParentLeftOut);
  });
  const codes = new Set(mayStay.flatMap((index) => verdicts[index]!.owners));
  // Each tenant takes queries of its own, so with many the profile's word has to do.
  const isEachAsked = codes.size <= MOST_TENANTS_ASKED;
  for (const code of codes) {
    const own = mayStay.filter((index) => dumped[index]!.includes(code));
    const asSeen = isEachAsked
      ? await owners.asSeenBy(
          code,
          name,
          own.map((index) => batch[index]!),
          travel,
        )
      : undefined;
    own.forEach((index, at) => {
      const stays = asSeen ? asSeen[at]!.leftBehind : claim.withSharedParent !== 'follows';
      if (stays) dumped[index] = dumped[index]!.filter((other) => other !== code);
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
