// An inspection by collection, for those who may not read the database: names and counts, and no
// id, key or other value. Collections that are named after tenants are counted as one.
import type { Trace, Warning } from '../../report.js';
import { groupBy } from '../../runtime/group-by.js';
import { describeUnaccounted } from '../ownership/accounting/describe.js';
import { codePlacesIn } from '../ownership/namespaces.js';
import { collectionProfile, type Profile } from '../profile/profile.js';
import type { CollectionSurvey, Inspection, Route } from './inspection.js';

type Standing =
  'tenants' | 'owned' | 'named' | 'global' | 'excluded' | 'unowned' | 'empty' | 'unread';

interface OutlinedCollection extends Omit<CollectionSurvey, 'rule' | 'sampled'> {
  standing: Standing;
  routes: Omit<Route, 'collection'>[];
  unaccounted?: { documents: number; isGlobal: boolean; traces: Trace[]; message: string };
  crossings: { field: string; target: string; documents: number }[];
  missingIndexes: string[];
}

export interface Outline {
  sampleSize: number;
  collections: OutlinedCollection[];
  warnings: Warning[];
}

const STANDINGS = {
  tenantRecord: 'tenants',
  namespace: 'named',
  parent: 'owned',
  scope: 'owned',
  excluded: 'excluded',
} as const;
const UNREAD = { rule: 'none', documents: 0, sampled: 0, shared: 0, unowned: 0 } as const;

export function outlineOf(found: Inspection, profile: Profile): Outline {
  const codes = new Set(found.tenants.map(({ code }) => code));
  const surveyed = new Set(found.collections.map(({ name }) => name));
  const unread = found.unread
    .filter(({ name }) => !surveyed.has(name))
    .map(({ name }): CollectionSurvey => ({ name, ...UNREAD, estimated: false }));
  const alike = groupBy([...found.collections, ...unread], ({ name, rule }) =>
    rule === 'namespace' ? withoutCode(name, profile, codes) : name,
  );

  const collections = [...alike].map(([name, surveys]): OutlinedCollection => {
    const here = ({ collection }: { collection: string }): boolean => collection === name;
    const sum = (count: 'documents' | 'shared' | 'unowned'): number =>
      surveys.reduce((total, survey) => total + survey[count], 0);
    const standing = surveyed.has(surveys[0].name) ? standingOf(surveys[0], profile) : 'unread';
    const missed = found.unaccounted.find(here);
    const isReached = standing === 'owned' || standing === 'excluded';
    return {
      name,
      standing,
      routes: (isReached ? found.routes : [])
        .filter(here)
        .map(({ kind, path, parent }) => ({ kind, path, parent })),
      documents: sum('documents'),
      shared: sum('shared'),
      unowned: standing === 'named' ? 0 : sum('unowned'),
      estimated: surveys.some(({ estimated }) => estimated),
      unaccounted: missed && {
        documents: missed.documents,
        isGlobal: missed.isGlobal,
        traces: missed.traces,
        message: describeUnaccounted(missed),
      },
      crossings: found.crossReferences
        .filter(here)
        .map(({ field, target, documents }) => ({ field, target, documents })),
      missingIndexes: found.missingIndexes.filter(here).map(({ command }) => command),
    };
  });
  const { sampleSize, warnings } = found;
  return { sampleSize, collections, warnings: warnings.flatMap(outlined) };
}

function standingOf({ name, rule, documents }: CollectionSurvey, profile: Profile): Standing {
  if (rule !== 'none') return STANDINGS[rule];
  if (collectionProfile(profile, name.replace(/\.chunks$/, '.files')).isGlobal) return 'global';
  return documents > 0 ? 'unowned' : 'empty';
}

function withoutCode(name: string, { namespaces }: Profile, codes: ReadonlySet<string>): string {
  const place = namespaces
    .flatMap((pattern) => codePlacesIn(name, pattern))
    .find(([start, end]) => codes.has(name.slice(start, end)));
  return place ? `${name.slice(0, place[0])}{code}${name.slice(place[1])}` : name;
}

function outlined(warning: Warning): Warning[] {
  // Each collection says that for itself.
  if (warning.code === 'unaccounted_data') return [];
  if (warning.code !== 'tenant_without_record') return [warning];
  // Under a wrong profile, these "keys" are any field's values.
  const message = 'Some documents have an owner with no record. "tenantflow inspect" lists those.';
  return [{ ...warning, message }];
}
