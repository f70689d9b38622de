// The proposal's entries about the tenants themselves, and where they do not fit.
import { keyTypeOf } from '../ownership/codes.js';
import type { KeyType } from '../profile/profile.js';
import type { Draft } from './draft.js';
import type { Evidence } from './evidence.js';
import type { Levels } from './guess-tenants.js';
import { codesOf, type Level } from './levels.js';
import { isNumber } from './links.js';
import { some, tenantLikeness } from './names.js';
import { idsOf } from './summary.js';

const NAME_FIELDS = ['name', 'displayName', 'display_name', 'title', 'label'];

export function describeTenants(
  draft: Draft,
  { chosen, outer, inner, rivals }: Levels,
  { links }: Evidence,
): void {
  const { record, carriers } = chosen;
  const keyType = keyTypeIn(chosen);
  if (record) {
    const { collection, key } = record;
    const paths = [...collection.fields.keys()];
    const name =
      NAME_FIELDS.find((path) => paths.includes(path) && path !== key) ??
      paths.find((path) => /^[^.]*name$/i.test(path) && path !== key);
    draft.settings.tenants = { collection: collection.name, key, name };
    const users = [...new Set(carriers.map(({ from }) => from.name))];
    draft.explain(
      'tenants',
      `${collection.name}.${key}`,
      `Its ${collection.documents} documents are named by ${users[0] ? `fields of ${some(users)}` : 'no field'}. ` +
        (tenantLikeness(collection.name) ? 'Its name suggests tenants.' : 'Its name says nothing.'),
    );
  }
  draft.settings.keyType = keyType;
  draft.explain('keyType', keyType, 'Every sampled key is of this type.');

  const nameOf = (level: Level): string =>
    level.record?.collection.name ?? level.carriers[0]!.field.path;
  const flagOf = (level: Level): string =>
    `--${level.record ? 'tenant-collection' : 'scope-field'} ${nameOf(level)}`;
  for (const level of [...outer, ...inner]) {
    const [small, large] = (outer.includes(level) ? [chosen, level] : [level, chosen]).map(nameOf);
    const message = `Tenants may nest: "${small}" lie within "${large}". This profile takes "${nameOf(chosen)}" for the tenants. For the other level, run again with ${flagOf(level)}.`;
    draft.warn('nested_tenants', message);
  }
  const parent = links.find(
    ({ from, target, key, isSure }) =>
      isSure && from === target && from === record?.collection && key === record.key,
  );
  if (parent) {
    const message = `Tenants point to other tenants at ${parent.from.name}.${parent.field.path}. Each is a tenant of its own, and no job takes one with another.`;
    draft.warn('nested_tenants', message);
  }
  if (rivals.length === 0) return;
  const flags = some([...new Set(rivals.map(flagOf))]);
  draft.warn(
    'other_candidates',
    `Something else might be the tenants. If so, run again with one of ${flags}.`,
  );
}

function keyTypeIn(level: Level): KeyType {
  const [type, other] = new Set(codesOf(level).map((code) => keyTypeOf(code)));
  const fields = [
    level.record?.collection.fields.get(level.record.key),
    ...level.carriers.map(({ field }) => field),
  ];
  const isText = type === 'integer' && !fields.flatMap(idsOf).some(isNumber);
  return other || isText ? 'string' : type!;
}
