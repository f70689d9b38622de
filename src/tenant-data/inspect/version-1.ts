// Programs that read the JSON know a version 1 profile. It is the proposal, as far as that can go.
import { overlappingPath } from '../profile/entries.js';
import { version1, type Version1 } from '../profile/version-1.js';
import type { Version2 } from '../profile/version-2.js';
import { describeRule, expanded, isKeyRule, parentsOfRule, type Rule } from './draft.js';
import type { Guess } from './inspection.js';

const SHAPES = { list: 'array', nested: 'array', map: 'map' } as const;

/** Every key is spelt out, so that no default meant for another application applies. */
export function asVersion1(file: Version2): Version1 | null {
  const { keyType, tenants, users, sessions, userReferences, namespaces = [] } = file;
  const scope: Version1['scope'] = { scalar: [], array: [], map: [] };
  const children: Version1['children'] = [];
  const excluded: string[] = [];
  const addKey = (collection: string, { path: full, as }: Rule): void => {
    const path = collection.endsWith('.files') ? full.replace(/^metadata\./, '') : full;
    // Scope fields count in every collection, and every document has an `_id`.
    if (path === '_id') {
      if (tenants && (tenants.key ?? '_id') === '_id')
        children.push({ collection, field: path, parent: tenants.collection });
    } else if (!overlappingPath([path, ...Object.values(scope).flat()])) {
      scope[as ? SHAPES[as] : 'scalar'].push(path);
    }
  };
  for (const rule of (file.owner ?? []).map(expanded).filter(isKeyRule)) addKey('', rule);
  for (const [collection, entry] of Object.entries(file.collections ?? {})) {
    if (entry === 'excluded' || (entry !== 'global' && entry.excluded)) excluded.push(collection);
    const rules = typeof entry === 'string' ? [] : (entry.owner ?? []).map(expanded);
    for (const rule of rules.filter(isKeyRule)) addKey(collection, rule);
    const link = rules.find(
      (rule) => rule.to && !parentsOfRule(rule)[1] && !rule.key && !rule.when,
    );
    if (link && !rules.some(isKeyRule))
      children.push({ collection, field: link.path, parent: parentsOfRule(link)[0]! });
  }
  const parsed = version1.safeParse({
    keyType: keyType === 'uuid' ? 'string' : keyType,
    scope,
    namespacePrefixes: namespaces.flatMap((pattern) => /^([^*]+)\*$/.exec(pattern)?.[1] ?? []),
    excluded,
    tenantRecord: tenants
      ? { collection: tenants.collection, code: tenants.key ?? '_id', name: tenants.name }
      : null,
    users: users
      ? {
          ...users,
          active: users.active ?? {},
          keep: users.keep ?? {},
          credentials: users.credentials ?? [],
        }
      : null,
    sessions: [sessions ?? []].flat()[0] ?? null,
    userReferences: { fields: [], subtrees: [], ...userReferences },
    children,
    references: file.references,
  });
  return parsed.data ?? null;
}

/** The proposal's evidence, under the names of version 1. */
export function guessesFor(profile: Version1, evidence: readonly Guess[]): Guess[] {
  const renamed = (setting: string, from: string, valueOf = (value: string) => value): Guess[] =>
    evidence
      .filter((one) => one.setting === from)
      .map((one) => ({ ...one, setting, value: valueOf(one.value) }));
  const ofRule = (setting: string, value: string, path = value): Guess[] =>
    evidence
      .filter(
        (one) =>
          one.setting.endsWith('.owner') && [value, path, `metadata.${path}`].includes(one.value),
      )
      .slice(0, 1)
      .map((one) => ({ setting, value, evidence: one.evidence }));
  return [
    ...renamed('tenantRecord', 'tenants'),
    ...renamed('keyType', 'keyType', () => profile.keyType),
    ...Object.entries(profile.scope).flatMap(([shape, paths]) =>
      paths.flatMap((path) => ofRule(`scope.${shape}`, path)),
    ),
    ...renamed('namespacePrefixes', 'namespaces', (pattern) => pattern.replace('*', '')).filter(
      ({ value }) => profile.namespacePrefixes.includes(value),
    ),
    ...profile.children.flatMap(({ collection, field, parent }) =>
      ofRule('children', describeRule(collection, { path: field, to: parent }), field),
    ),
    ...['users', 'sessions', 'userReferences.fields'].flatMap((setting) =>
      renamed(setting, setting),
    ),
  ];
}
