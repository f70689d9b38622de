// Authors' files may have a label where an id goes. The API takes only ids.
import { isObject, type Policy } from './language.js';

type Resolve = (reference: unknown) => unknown;

/** Whatever cannot be resolved stays as it is, for lint to name. */
export function resolveLabels(source: unknown): unknown {
  if (!isObject(source)) return source;
  const [permission, role] = [resolverOf(source.permissions), resolverOf(source.roles)];
  const inRole = inFields({ permissions: inList(permission), replacedBy: role });
  return inFields({
    roles: (roles) =>
      isObject(roles)
        ? Object.fromEntries(Object.entries(roles).map(([id, one]) => [id, inRole(one)]))
        : roles,
    rules: inList(inFields({ permission, roles: inList(role) })),
  })(source);
}

export function resolveLabelsInCases(cases: unknown, { permissions, roles }: Policy): unknown {
  const subject = inFields({ roles: inList(resolverOf(roles)) });
  return inList(inFields({ permission: resolverOf(permissions), subject }))(cases);
}

function resolverOf(declared: unknown): Resolve {
  const ids = new Map<string, string>();
  for (const [id, entry] of Object.entries(isObject(declared) ? declared : {})) {
    if (isObject(entry) && typeof entry.label === 'string') ids.set(entry.label.normalize(), id);
  }
  return (reference) =>
    typeof reference === 'string' ? (ids.get(reference.normalize()) ?? reference) : reference;
}

function inList(resolve: Resolve): Resolve {
  return (list) => (Array.isArray(list) ? list.map(resolve) : list);
}

function inFields(resolvers: Record<string, Resolve>): Resolve {
  return (source) => {
    if (!isObject(source)) return source;
    const resolved = { ...source };
    for (const [field, resolve] of Object.entries(resolvers)) {
      if (field in source) resolved[field] = resolve(source[field]);
    }
    return resolved;
  };
}
