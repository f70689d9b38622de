// Policies and requests over few names and values, so that they often meet.
import fc from 'fast-check';
import { idOf } from './policies.js';

const PERMISSIONS = [1, 2, 3].map(idOf);
const ROLES = [11, 12, 13].map(idOf);
const NAMES = ['a', 'b', 'constructor'];
const ATTRIBUTES = ['subject', 'resource'].flatMap((side) =>
  [...NAMES, 'a.b', 'a.length', 'tenant', 'roles'].map((name) => `${side}.${name}`),
);

const oneOf = fc.constantFrom;
const often = (usual, rare, weight = 9) =>
  fc.oneof({ arbitrary: usual, weight }, { arbitrary: rare, weight: 1 });
const record = (fields, requiredKeys?) =>
  fc.record(fields, { requiredKeys, noNullPrototype: true });

const path = oneOf('x', 'x.y', 'x.y.z', 'x.yz', 'ACME', 'é\u2028<&>\b\x7f"😀', 'x\n');
const text = often(path, oneOf('', '1', 'true', 'x/y', 'x.', '.x', ROLES[0]), 3);
const number = oneOf(0, 1, 2, -1, 1.5, 0.1 + 0.2, 0.3, 1e-7, Number.MAX_SAFE_INTEGER);
const scalar = fc.oneof(text, number, fc.boolean());
const list = fc.oneof(...[text, number, fc.boolean()].map((item) => fc.array(item)));
const OPERANDS = { eq: scalar, ne: scalar, lt: number, lte: number, in: list, under: path };

const attr = often(oneOf('subject.a', 'resource.a', 'resource.b'), oneOf(...ATTRIBUTES), 2);
const condition = fc.oneof(
  ...Object.entries(OPERANDS).map(([op, value]) =>
    often(record({ attr, op: oneOf(op), value }), record({ attr, op: oneOf(op), ref: attr }), 2),
  ),
);
const rule = record(
  {
    effect: often(oneOf('allow'), oneOf('deny'), 2),
    permission: oneOf(...PERMISSIONS),
    roles: often(fc.constant(undefined), fc.subarray(ROLES, { minLength: 1 }), 1),
    when: often(fc.array(condition, { minLength: 1, maxLength: 2 }), oneOf(undefined, [])),
  },
  undefined,
);
const role = (label) =>
  record({ label: oneOf(label), permissions: fc.subarray(PERMISSIONS) }, ['label']);

export const anyPolicy = record({
  dsl: oneOf(1),
  permissions: oneOf(Object.fromEntries(PERMISSIONS.map((id, n) => [id, { label: `p${n}` }]))),
  roles: record(Object.fromEntries(ROLES.map((id, n) => [id, role(`r${n}`)]))),
  rules: fc.array(rule, { maxLength: 12, size: 'max' }),
}).map((policy) => JSON.parse(JSON.stringify(policy)));

const odd = fc.oneof(oneOf(null, {}, [[]]), fc.array(scalar), record({ b: scalar }));
export const anyValue = often(often(scalar, list, 5), odd, 5);
const attributes = Object.fromEntries(NAMES.map((name) => [name, anyValue]));
const roles = often(fc.subarray(ROLES), fc.oneof(anyValue, oneOf([ROLES[0], 1], ['__proto__'])));

/** The two tenants are given. Any other field may be missing or of any type. */
export function requestBetween(tenants: fc.Arbitrary<unknown[]>) {
  const permission = often(oneOf(...PERMISSIONS), anyValue, 30);
  return fc
    .tuple(tenants, permission, record({ ...attributes, roles }, []), record(attributes, []))
    .map(([[own, reached], permission, subject, resource]) => ({
      permission,
      subject: { ...subject, tenant: own },
      resource: { ...resource, tenant: reached },
    }));
}

export const oneTenant = oneOf(['ACME', 'ACME']);
export const anyTenants = often(oneTenant, fc.tuple(anyValue, anyValue));
