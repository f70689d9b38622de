// Where a profile, given or proposed, does not fit the data.
import { BsonType } from '../../bson/walker.js';
import type { Warning } from '../../report.js';
import type { Profile } from '../profile/profile.js';
import { hasScopeField } from './guess-key.js';
import type { Inspection } from './inspection.js';
import { some } from './names.js';
import type { Owners } from './owners.js';
import type { Evidence } from './propose.js';

type Figures = Pick<Inspection, 'collections' | 'tenants'>;

export function profileDoubts(
  { ownership }: Owners,
  evidence: Evidence,
  { collections, tenants }: Figures,
  recorded: ReadonlySet<string>,
): Warning[] {
  const { profile } = ownership;
  const doubts: Warning[] = [];
  const doubt = (code: string, names: string[], say: (list: string) => string): void => {
    if (names.length > 0) doubts.push({ code, message: say(some(names, 8)) });
  };
  const owned = collections.filter(({ rule }) => rule === 'scope' || rule === 'parent');

  doubt(
    'collection_not_found',
    collectionsNamedBy(profile).filter((name) => !evidence.names.includes(name)),
    (list) => `The profile names collections that do not exist: ${list}.`,
  );
  doubt(
    'unused_scope_field',
    unusedScopeFields(profile, evidence),
    (list) =>
      `No sampled document has ${list}. Each scope field needs an index in every collection, so take out those that you do not use.`,
  );
  doubt(
    'partly_unowned',
    owned.filter(({ unowned }) => unowned > 0).map(({ name }) => name),
    (list) => `Some documents have no owner in ${list}. No job copies or erases those.`,
  );
  doubt(
    'tenant_without_record',
    recorded.size > 0 ? tenants.map(({ code }) => code).filter((code) => !recorded.has(code)) : [],
    (list) => `These own documents, and have no tenant record: ${list}.`,
  );
  doubt(
    'ambiguous_collection',
    evidence.names.filter((name) => ownership.claimantsOf(name).length > 1),
    (list) =>
      `The prefixes of two tenants fit ${list}. Their jobs are refused until it is renamed.`,
  );
  const ownedNames = new Set(owned.map(({ name }) => name));
  doubt(
    'unlisted_references',
    evidence.collections
      .filter(({ name }) => ownedNames.has(name) && !Object.hasOwn(profile.references, name))
      .filter(({ fields }) => [...(fields.get('_id')?.ids.values() ?? [])].some(isSlugOrCounter))
      .map(({ name }) => name),
    (list) =>
      `Some ids are slugs or counters in ${list}. A clone in which they collide is refused until "references" lists the fields that point to them.`,
  );
  return doubts;
}

function collectionsNamedBy({ tenantRecord, users, sessions, children }: Profile): string[] {
  const family = children.flatMap(({ collection, parent }) => [collection, parent]);
  const names = [tenantRecord?.collection, users?.collection, sessions, ...family];
  return [...new Set(names.filter((name) => typeof name === 'string'))];
}

function unusedScopeFields({ scope }: Profile, { collections }: Evidence): string[] {
  return Object.values(scope)
    .flat()
    .filter((path) => !collections.some((one) => hasScopeField(one, [path])));
}

function isSlugOrCounter({ type, bytes }: { type: number; bytes: Buffer }): boolean {
  if (type === BsonType.string)
    return !/[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}/i.test(bytes.toString());
  return type !== BsonType.objectId && type !== BsonType.binary;
}
