// The second look at a collection: with a profile in hand, whose are its documents?
import { getField } from '../../bson/edit.js';
import { numberOf } from '../../bson/identity.js';
import { unindexedKeys } from '../advice.js';
import type { Holding } from '../holdings.js';
import { listIndexes } from '../mongo/catalog.js';
import { Crossings } from './crossings.js';
import type { CollectionSurvey, CrossReference, MissingIndex } from './inspection.js';
import type { Link } from './links.js';
import type { Owners } from './owners.js';
import { projectionOf, type Sampler } from './sampler.js';

/** The server measures each document, so that only its keys have to travel. */
const SIZE_FIELD = '_tenantflow_bytes';

export interface Survey {
  collection: CollectionSurvey;
  /** By code, scaled up to the whole collection. */
  sizes: Map<string, { documents: number; bytes: number }>;
  /** Sampled documents whose scope fields hold something that is no tenant's key. */
  mislabelled: number;
  crossReferences: CrossReference[];
  missingIndexes: MissingIndex[];
}

export async function survey(
  sampler: Sampler,
  owners: Owners,
  holding: Holding,
  links: readonly Link[],
): Promise<Survey> {
  const { name, claim } = holding;
  const count = await sampler.count(name);
  const crossings = Crossings.in(owners, holding, links);
  const paths = [...owners.pathsIn(holding), ...crossings.map(({ link }) => link.field.path)];
  const projection = projectionOf(paths).set(SIZE_FIELD, { $bsonSize: '$$ROOT' });

  const seen = { sampled: 0, shared: 0, unowned: 0, mislabelled: 0 };
  const sizes: Survey['sizes'] = new Map();
  for await (const batch of sampler.sample(name, count, projection)) {
    const codes = await owners.of(holding, batch);
    batch.forEach((document, index) => {
      const own = codes[index]!;
      seen.sampled++;
      if (own.length > 1) seen.shared++;
      if (own.length === 0) seen.unowned++;
      if (owners.isMislabelled(holding, document, own)) seen.mislabelled++;
      const size = Number(numberOf(getField(document, SIZE_FIELD)));
      for (const code of own) {
        const { documents = 0, bytes = 0 } = sizes.get(code) ?? {};
        sizes.set(code, { documents: documents + 1, bytes: bytes + size });
      }
    });
    for (const crossing of crossings) await crossing.add(batch, codes);
  }

  const { sampled, mislabelled } = seen;
  const estimated = count > sampler.limits.sampleSize && sampled > 0;
  const scale = estimated ? count / sampled : 1;
  const scaled = (value: number): number => Math.round(value * scale);
  for (const [code, { documents, bytes }] of sizes) {
    sizes.set(code, { documents: scaled(documents), bytes: scaled(bytes) });
  }
  const rule = ruleOf(holding, sizes.size > 0);
  const counts = { shared: scaled(seen.shared), unowned: scaled(seen.unowned) };
  const isSearched = rule === 'scope' || rule === 'parent';
  return {
    collection: { name, rule, documents: scaled(sampled), sampled, estimated, ...counts },
    sizes: claim.excluded ? new Map<string, never>() : sizes,
    mislabelled,
    crossReferences: crossings.flatMap((crossing) => crossing.found(scale, estimated)),
    missingIndexes: isSearched ? await missingIndexesOf(sampler, holding) : [],
  };
}

function ruleOf({ claim }: Holding, hasOwners: boolean): CollectionSurvey['rule'] {
  if (claim.excluded) return 'excluded';
  if (claim.kind === 'neighbour') return 'namespace';
  if (!hasOwners) return 'none';
  if (claim.role === 'tenantRecord') return 'tenantRecord';
  return claim.parent ? 'parent' : 'scope';
}

async function missingIndexesOf({ db }: Sampler, holding: Holding): Promise<MissingIndex[]> {
  const { name, type } = holding;
  // A time series cannot have a wildcard index.
  return unindexedKeys(holding, await listIndexes(db, holding))
    .filter((path) => type !== 'timeseries' || !path.endsWith('$**'))
    .map((path) => {
      const key = { [path]: 1 as const };
      const command = `db.getCollection(${JSON.stringify(name)}).createIndex(${JSON.stringify(key)})`;
      return { collection: name, key, command };
    });
}
