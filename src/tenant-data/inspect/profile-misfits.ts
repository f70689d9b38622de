// Where a profile, given or proposed, does not fit the data.
import { BsonType } from '../../bson/walker.js';
import type { Warning } from '../../report.js';
import { isLongId } from '../ids/generated.js';
import { parentsOf, rulesOf, type Profile } from '../profile/profile.js';
import type { Evidence } from './evidence.js';
import type { Inspection } from './inspection.js';
import { some } from './names.js';
import type { Owners } from './owners.js';
import { idsOf, type CollectionSummary } from './summary.js';

type Figures = Pick<Inspection, 'collections' | 'tenants'> & {
  /** The codes that have a record. */
  recorded: ReadonlyMap<string, unknown>;
  /** The collections in which a key field holds what is no key. */
  mislabelled: string[];
};

export function profileMisfits(
  owners: Owners,
  evidence: Evidence,
  { collections, tenants, recorded, mislabelled }: Figures,
): Warning[] {
  const { ownership } = owners;
  const { profile } = ownership;
  const misfits: Warning[] = [];
  const misfit = (code: string, names: string[], say: (list: string) => string): void => {
    if (names.length > 0) misfits.push({ code, message: say(some(names, 8)) });
  };
  // For version 2, the accounting names what the database does not have.
  const isOld = profile.version === 1;
  const owned = collections.filter(({ rule }) => rule === 'scope' || rule === 'parent');

  misfit(
    'collection_not_found',
    (isOld ? collectionsNamedBy(profile) : []).filter((name) => !evidence.names.includes(name)),
    (list) => `The profile names collections that do not exist: ${list}.`,
  );
  misfit(
    'unused_scope_field',
    isOld ? unusedPaths(profile, evidence) : [],
    (list) =>
      `No sampled document has ${list}. A search by a path that has no index reads the whole collection, so take out those that you do not use.`,
  );
  misfit(
    'partly_unowned',
    owned.filter(({ unowned }) => unowned > 0).map(({ name }) => name),
    (list) => `Some documents have no owner in ${list}. No job copies or erases those.`,
  );
  misfit(
    'tenant_without_record',
    recorded.size > 0 ? tenants.map(({ code }) => code).filter((code) => !recorded.has(code)) : [],
    (list) => `These own documents, and have no tenant record: ${list}.`,
  );
  misfit(
    'ambiguous_collection',
    evidence.names.filter((name) => ownership.claimantsOf(name).length > 1),
    (list) => `The codes of two tenants fit ${list}. Their jobs are refused until it is renamed.`,
  );
  misfit(
    'unlisted_references',
    evidence.collections
      .filter(
        ({ name }) =>
          owned.some((one) => one.name === name) && !Object.hasOwn(profile.references, name),
      )
      .filter((collection) => hasLocalIds(collection, profile))
      .map(({ name }) => name),
    (list) =>
      `Some ids are slugs or counters in ${list}. A clone in which they collide is refused until "references" lists the fields that point to them.`,
  );
  misfit(
    'unusable_key',
    mislabelled,
    (list) =>
      `In ${list}, some key fields hold what is no tenant's key. Jobs take such a value for another tenant's, and so never erase those documents.`,
  );
  return misfits;
}

/** Whether its ids are slugs or counters of its own, and not its tenant's key or its parent's id. */
export function hasLocalIds({ name, fields }: CollectionSummary, profile: Profile): boolean {
  const { keys, links } = rulesOf(profile, name);
  if ([...keys, ...links].some(({ path }) => `${path}.`.startsWith('_id.'))) return false;
  if (name === profile.tenants?.collection && profile.tenants.key === '_id') return false;
  const id = fields.get('_id');
  const isCompound = !!id && (id.types.has(BsonType.document) || id.types.has(BsonType.date));
  return isCompound || idsOf(id).some((one) => !isLongId(one));
}

function collectionsNamedBy(profile: Profile): string[] {
  const { tenants, users, sessions, collections } = profile;
  const family = [...collections].flatMap(([name, { owner, isExcluded }]) =>
    isExcluded ? [] : [name, ...(owner ? parentsOf(owner) : [])],
  );
  return [
    ...new Set([tenants?.collection ?? [], users?.collection ?? [], sessions, family].flat()),
  ];
}

function unusedPaths({ owner }: Profile, { collections }: Evidence): string[] {
  const known = collections.flatMap(({ fields }) => [...fields.keys()]);
  // A file or a time series may have the key inside its metadata.
  const isUsed = (path: string): boolean => known.some((one) => `.${one}`.endsWith(`.${path}`));
  return owner.keys.map(({ path }) => path).filter((path) => !isUsed(path));
}
