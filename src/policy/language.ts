// The policy language. rego.ts says the same to OPA, and `npm run test:opa` holds the two equal.

export const DSL_VERSION = 1;

export type Scalar = string | number | boolean;

export interface Condition {
  attr: string;
  op: Operator;
  value?: Scalar | Scalar[];
  ref?: string;
}

export interface Rule {
  effect: 'allow' | 'deny';
  permission: string;
  /** Without it, the rule is for everyone. */
  roles?: string[];
  when?: Condition[];
}

export interface PolicyRole {
  label: string;
  system?: boolean;
  permissions?: string[];
  replacedBy?: string;
}

export interface Policy {
  dsl: typeof DSL_VERSION;
  permissions: Record<string, { label: string }>;
  roles: Record<string, PolicyRole>;
  rules?: Rule[];
}

export const LIMITS = {
  /** Of JSON without spaces. The two together fit into a request's body. */
  policyBytes: 768 * 1024,
  testBytes: 192 * 1024,
  permissions: 1000,
  roles: 500,
  rules: 5000,
  conditions: 16,
  listItems: 1000,
  textLength: 1000,
  labelLength: 100,
  /** The names after `subject` or `resource`. */
  attributeDepth: 8,
} as const;

export const ULID = /^[0-7][0-9A-HJKMNP-TV-Z]{25}$/;

/** As Postgres's ltree writes it. A path with slashes counts as mistyped, and not as elsewhere. */
export const ORG_PATH = /^[^./]+(\.[^./]+)*$/;

/** `undefined` where a side is missing or mistyped. That never grants, and never lifts a deny. */
export type Truth = boolean | undefined;

export function isScalar(value: unknown): value is Scalar {
  return typeof value === 'string' || typeof value === 'boolean' || isNumber(value);
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

const isNumber = (value: unknown): value is number => Number.isFinite(value);
const isPath = (value: unknown): value is string =>
  typeof value === 'string' && ORG_PATH.test(value);
const areAlike = (a: unknown, b: unknown): boolean =>
  isScalar(a) && isScalar(b) && typeof a === typeof b;

export const OPERATORS = {
  eq: (a, b) => (areAlike(a, b) ? a === b : undefined),
  ne: (a, b) => (areAlike(a, b) ? a !== b : undefined),
  lt: (a, b) => (isNumber(a) && isNumber(b) ? a < b : undefined),
  lte: (a, b) => (isNumber(a) && isNumber(b) ? a <= b : undefined),
  in: (a, list) => {
    if (!isScalar(a) || !Array.isArray(list)) return undefined;
    if (list.includes(a)) return true;
    return list.every((item) => areAlike(a, item)) ? false : undefined;
  },
  under: (a, b) => (isPath(a) && isPath(b) ? a === b || a.startsWith(`${b}.`) : undefined),
} satisfies Record<string, (a: unknown, b: unknown) => Truth>;
export type Operator = keyof typeof OPERATORS;

/** An operator stays for at least this long after its `since`. */
export const DEPRECATION_DAYS = 90;

/** Lint warns of these. `since` is the date of the release that first did. */
export const DEPRECATED: Partial<Record<Operator, { since: string; remedy: string }>> = {};
