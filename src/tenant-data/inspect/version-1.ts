// Programs that read the JSON know a version 1 profile. It is the proposal, as far as that can go.
import { overlappingPath } from '../profile/entries.js';
import type { KeyRule, Profile } from '../profile/profile.js';
import { version1, type Version1 } from '../profile/version-1.js';
import { describeRule } from './draft.js';
import type { Guess } from './inspection.js';

/** Every key is spelt out, so that no default meant for another application applies. */
export function asVersion1(profile: Profile): Version1 | null {
  const { written, keyType, tenants, users, sessions, userReferences, namespaces } = profile;
  if (!('version' in written)) return written;
  const scope: Version1['scope'] = { scalar: [], array: [], map: [] };
  const children: Version1['children'] = [];
  const excluded: string[] = [];
  const addKey = (collection: string, { path: full, shape, isNested }: KeyRule): void => {
    const path = collection.endsWith('.files') ? full.replace(/^metadata\./, '') : full;
    // Scope fields count in every collection, and every document has an `_id`.
    if (path === '_id') {
      if (tenants?.key === '_id')
        children.push({ collection, field: path, parent: tenants.collection });
    } else if (!overlappingPath([path, ...Object.values(scope).flat()])) {
      scope[isNested ? 'array' : shape].push(path);
    }
  };
  for (const rule of profile.owner.keys) addKey('', rule);
  for (const [collection, { owner, isExcluded }] of profile.collections) {
    if (isExcluded) excluded.push(collection);
    const { keys = [], links = [] } = owner ?? {};
    for (const rule of keys) addKey(collection, rule);
    const link = links.find(({ to, key, when }) => to.length === 1 && key === '_id' && !when);
    if (link && keys.length === 0)
      children.push({ collection, field: link.path, parent: link.to[0]! });
  }
  const parsed = version1.safeParse({
    keyType: keyType === 'uuid' ? 'string' : keyType,
    scope,
    namespacePrefixes: namespaces.flatMap((pattern) => /^([^*]+)\*$/.exec(pattern)?.[1] ?? []),
    excluded,
    tenantRecord: tenants && {
      collection: tenants.collection,
      code: tenants.key,
      name: tenants.name,
    },
    users,
    sessions: sessions[0] ?? null,
    userReferences,
    children,
    references: profile.references,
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
