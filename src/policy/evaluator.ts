import { isObject, OPERATORS, type Condition, type Policy, type Truth } from './language.js';

export interface PolicyRequest {
  /** The permission's id. */
  permission: string;
  subject: { tenant: string; roles: readonly string[]; [attribute: string]: unknown };
  resource: { tenant: string; [attribute: string]: unknown };
}

interface CompiledRule {
  roles: Set<string> | undefined;
  when: ((request: PolicyRequest) => Truth)[];
}

/** All that bears on one permission. */
interface Grounds {
  grantedTo: Set<string>;
  allow: CompiledRule[];
  deny: CompiledRule[];
}

/** Decides by a policy that has passed lint. A request may be anything: what is amiss is denied. */
export class Evaluator {
  private readonly byPermission = new Map<string, Grounds>();

  constructor({ permissions, roles, rules = [] }: Policy) {
    for (const id of Object.keys(permissions)) {
      this.byPermission.set(id, { grantedTo: new Set(), allow: [], deny: [] });
    }
    for (const [role, { permissions: granted = [] }] of Object.entries(roles)) {
      for (const id of granted) this.byPermission.get(id)?.grantedTo.add(role);
    }
    for (const { effect, permission, roles: only, when = [] } of rules) {
      const rule = { roles: only && new Set(only), when: when.map(compile) };
      this.byPermission.get(permission)?.[effect].push(rule);
    }
  }

  allows(request: PolicyRequest): boolean {
    // This comes before the policy, so that no policy can cross tenants.
    const tenant = fieldOf(request?.subject, 'tenant');
    if (typeof tenant !== 'string' || tenant === '') return false;
    if (tenant !== fieldOf(request.resource, 'tenant')) return false;

    const grounds = this.byPermission.get(request.permission);
    if (!grounds) return false;
    const held = rolesIn(request.subject);
    const holdsOneOf = (roles: Set<string> | undefined): Truth =>
      roles ? held?.some((role) => roles.has(role)) : true;
    const surelyApplies = ({ roles, when }: CompiledRule): boolean =>
      holdsOneOf(roles) === true && when.every((holds) => holds(request) === true);
    const mayApply = ({ roles, when }: CompiledRule): boolean =>
      holdsOneOf(roles) !== false && when.every((holds) => holds(request) !== false);

    const isGranted = holdsOneOf(grounds.grantedTo) === true || grounds.allow.some(surelyApplies);
    return isGranted && !grounds.deny.some(mayApply);
  }
}

function rolesIn(subject: unknown): string[] | undefined {
  const roles = fieldOf(subject, 'roles');
  const isList = Array.isArray(roles) && roles.every((role) => typeof role === 'string');
  return isList ? roles : undefined;
}

function compile({ attr, op, value, ref }: Condition): (request: PolicyRequest) => Truth {
  const compare = OPERATORS[op];
  const left = readerOf(attr);
  const right = ref === undefined ? (): unknown => value : readerOf(ref);
  return (request) => compare(left(request), right(request));
}

function readerOf(attribute: string): (request: PolicyRequest) => unknown {
  const names = attribute.split('.');
  return (request) => names.reduce<unknown>(fieldOf, request);
}

/** Only an object's own fields count, as in the JSON that OPA would be sent. */
function fieldOf(value: unknown, name: string): unknown {
  return isObject(value) && Object.hasOwn(value, name) ? value[name] : undefined;
}
