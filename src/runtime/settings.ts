import { readFileSync } from 'node:fs';
import { z } from 'zod';
import { messageOf, Refusal } from './errors.js';

const SECOND_MS = 1000;
const DAY_MS = 24 * 60 * 60 * SECOND_MS;

const required = (meaning: string): z.ZodString => z.string({ error: `is not set. ${meaning}` });
const optional = z.string().optional();
const httpUrl = z.url({ protocol: /^https?$/, error: 'must be an http:// or https:// address' });
const number = (min: number, max: number): z.ZodCoercedNumber =>
  z.coerce
    .number({ error: `must be a number from ${min} to ${max}` })
    .min(min)
    .max(max);
const whole = (min: number, max: number): z.ZodCoercedNumber =>
  number(min, max).int('must be a whole number');
const flag = z.stringbool({ error: 'must be true or false' }).optional();
const list = z.string().transform((items) => items.split(/[\s,]+/).filter(Boolean));
const proxy = z
  .union([z.ipv4(), z.ipv6(), z.cidrv4(), z.cidrv6()], {
    error: 'must be addresses or ranges, such as 10.0.0.0/8',
  })
  .refine((range) => !range.endsWith('/0'), 'must not trust every address');

/** Only secrets in the standard's form can be listed, since any other may itself hold a comma. */
const webhookSecrets = z
  .string()
  .transform((given) =>
    given.startsWith('whsec_')
      ? given.split(/[\s,]+/).filter(Boolean)
      : [`whsec_${Buffer.from(given).toString('base64')}`],
  )
  .pipe(z.array(z.string().regex(/^whsec_[A-Za-z0-9+/]+=*$/, 'must be base64 after whsec_')));

/** Whoever can change what this address serves can sign in as anyone. */
export const safeUrl = httpUrl.regex(
  /^(https:\/\/[^/@]+|http:\/\/(localhost|127\.0\.0\.1|\[::1\])(:\d+)?)(\/|$)/,
  'must be an https:// address with no credentials, unless it is on this machine',
);

const variables = z.object({
  DATABASE_URL: required('It is the address of Postgres, as postgres://user@host/database.').regex(
    /^postgres(ql)?:\/\//,
    'must start with postgres:// or postgresql://',
  ),
  TENANTFLOW_SECRET_KEY: required('Make one with: openssl rand -base64 32').min(
    16,
    'must have at least 16 characters. Make one with: openssl rand -base64 32',
  ),
  TENANTFLOW_ARCHIVE_STORE: required(
    'It is a directory that the API and all workers share, or s3://bucket/prefix.',
  ).regex(/^(s3:\/\/[^/]+|(?!\w+:\/\/))/, 'must be a directory or s3://bucket/prefix'),
  TENANTFLOW_HOST: z.string().default('127.0.0.1'),
  TENANTFLOW_PORT: whole(0, 65_535).default(3000),
  TENANTFLOW_WORKER_PORT: whole(0, 65_535).optional(),
  TENANTFLOW_TRUSTED_PROXIES: list.pipe(z.array(proxy)).default([]),
  TENANTFLOW_FAILED_SIGN_INS_PER_MINUTE: whole(1, 1_000_000).default(60),
  TENANTFLOW_OIDC_ISSUER: z.string().trim().pipe(safeUrl).optional(),
  TENANTFLOW_OIDC_AUDIENCE: z.string().trim().optional(),
  TENANTFLOW_OIDC_ROLES_CLAIM: z.string().trim().optional(),
  TENANTFLOW_OIDC_NAME_CLAIM: z.string().trim().default('sub'),
  TENANTFLOW_OIDC_TOKEN_CHECK: z.enum(['claims', 'strict', 'off']).default('claims'),
  TENANTFLOW_PROFILE: optional,
  TENANTFLOW_MASKING_KEY: z
    .string()
    .trim()
    .regex(/^[\w+/-]{43}=?$/, 'must be 32 bytes in base64. Make one with: openssl rand -base64 32')
    .transform((key) => Buffer.from(key, 'base64'))
    .optional(),
  TENANTFLOW_MIGRATIONS_DIR: optional,
  TENANTFLOW_POLICY_KEY: z.string().trim().optional(),
  TENANTFLOW_TASK_QUEUE: z.string().max(200).default('tenantflow'),
  TENANTFLOW_REGION: z.string().trim().max(200).optional(),
  TENANTFLOW_APPROVAL_DAYS: number(0, 365).default(7),
  TENANTFLOW_TEMPORAL_UI_URL: httpUrl.optional(),
  TENANTFLOW_LOG_LEVEL: z.enum(['debug', 'info', 'warn', 'error', 'silent']).default('info'),
  TENANTFLOW_WEBHOOK_URLS: list.pipe(z.array(httpUrl)).optional(),
  TENANTFLOW_WEBHOOK_SECRET: webhookSecrets.optional(),
  TENANTFLOW_MAX_UPLOAD_BYTES: whole(1, Number.MAX_SAFE_INTEGER).default(20 * 1024 ** 3),
  TENANTFLOW_ARCHIVE_RETENTION_DAYS: number(0, 36_500).default(7),
  TENANTFLOW_SAFETY_DUMP_RETENTION_DAYS: number(0, 36_500).default(90),
  TENANTFLOW_RETENTION_INTERVAL_SECONDS: whole(1, 86_400).default(3600),
  TENANTFLOW_SETTLE_INTERVAL_SECONDS: whole(1, 86_400).default(30),
  TENANTFLOW_HEARTBEAT_TIMEOUT_SECONDS: whole(2, 3600).default(10),
  TENANTFLOW_PART_DOCUMENTS: whole(1, 100_000_000).default(100_000),
  TENANTFLOW_JOBS_PER_INSTANCE: whole(1, 10_000).default(4),
  TENANTFLOW_SHARES_AT_ONCE: whole(1, 64).default(4),
  TENANTFLOW_SHARES_WHEN_ALONE: whole(2, 65).default(48),
  TENANTFLOW_MAX_LAG_SECONDS: number(1, 86_400).default(10),
  TENANTFLOW_STEP_ATTEMPTS: whole(1, 20).default(3),
  TENANTFLOW_RETRY_DELAY_SECONDS: number(0.001, 600).default(1),

  TEMPORAL_ADDRESS: z
    .string()
    .regex(/^[^/\s]+$/, 'must be host:port, with no scheme')
    .default('localhost:7233'),
  TEMPORAL_NAMESPACE: z.string().default('default'),
  TEMPORAL_API_KEY: optional,
  TEMPORAL_TLS: flag,
  TEMPORAL_TLS_SERVER_NAME: optional,
  TEMPORAL_TLS_CLIENT_CERT_PATH: optional,
  TEMPORAL_TLS_CLIENT_CERT_DATA: optional,
  TEMPORAL_TLS_CLIENT_KEY_PATH: optional,
  TEMPORAL_TLS_CLIENT_KEY_DATA: optional,
  TEMPORAL_TLS_SERVER_CA_CERT_PATH: optional,
  TEMPORAL_TLS_SERVER_CA_CERT_DATA: optional,

  ZITADEL_URL: httpUrl.optional(),
  ZITADEL_TOKEN: optional,
  ZITADEL_CLIENT_ID: optional,
  ZITADEL_CLIENT_SECRET: optional,
  ZITADEL_ORG_ID: optional,
});
type Variables = z.infer<typeof variables>;
type Environment = Record<string, string | undefined>;

export interface TemporalTls {
  serverNameOverride?: string;
  serverRootCACertificate?: Buffer;
  clientCertPair?: { crt: Buffer; key: Buffer };
}

export interface OidcSettings {
  issuer: string;
  audience: string;
  rolesClaim: string | undefined;
  nameClaim: string;
  tokenCheck: Variables['TENANTFLOW_OIDC_TOKEN_CHECK'];
  /** Whether the settings alone show that the issuer is Zitadel. */
  isZitadel: boolean;
}

export interface Settings {
  databaseUrl: string;
  secretKey: string;
  maskingKey: Buffer | undefined;
  archiveStore: string;
  host: string;
  port: number;
  /** Where a worker serves its health and metrics, if it does. */
  workerPort: number | undefined;
  trustedProxies: string[];
  failedSignInsPerMinute: number;
  oidc: OidcSettings | undefined;
  profilePath: string | undefined;
  migrationsDir: string | undefined;
  /** The path of a PEM file, or `aws-kms:KEY`. */
  policyKey: string | undefined;
  logLevel: Variables['TENANTFLOW_LOG_LEVEL'];
  maxUploadBytes: number;
  /** The region whose data steps this worker takes. */
  region: string | undefined;
  /** How long a job waits for its sign-off. */
  approvalMs: number;
  temporal: {
    address: string;
    namespace: string;
    apiKey: string | undefined;
    tls: TemporalTls | false;
    taskQueue: string;
    uiUrl: string | undefined;
  };
  zitadel:
    | { url: string; token?: string; clientId?: string; clientSecret?: string; orgId?: string }
    | undefined;
  /** Each secret is `whsec_` and base64. */
  webhooks: { urls: string[]; secrets: string[] } | undefined;
  retention: { archiveMs: number; safetyDumpMs: number; intervalMs: number };
  settleIntervalMs: number;
  heartbeatTimeoutMs: number;
  partDocuments: number;
  /** How many jobs run at once on one instance. */
  jobsPerInstance: number;
  /** How many slices of one job's step run at once, on all workers together. */
  slicesAtOnce: number;
  /** With one worker, a step is split only if it makes this many slices. */
  slicesWhenAlone: number;
  maxLagMs: number;
  /** How often a step may fail before the job gives it up. */
  stepAttempts: number;
  /** The first wait after a failure. Each further one is three times as long. */
  retryDelayMs: number;
}

/** Checks every variable at once. Errors name variables, and never quote their values. */
export function readSettings(env: Environment): Settings {
  const given = parse(variables, env);
  return {
    databaseUrl: given.DATABASE_URL,
    secretKey: given.TENANTFLOW_SECRET_KEY,
    maskingKey: given.TENANTFLOW_MASKING_KEY,
    archiveStore: given.TENANTFLOW_ARCHIVE_STORE,
    host: given.TENANTFLOW_HOST,
    port: given.TENANTFLOW_PORT,
    workerPort: given.TENANTFLOW_WORKER_PORT,
    trustedProxies: given.TENANTFLOW_TRUSTED_PROXIES,
    failedSignInsPerMinute: given.TENANTFLOW_FAILED_SIGN_INS_PER_MINUTE,
    oidc: oidc(given),
    profilePath: given.TENANTFLOW_PROFILE,
    migrationsDir: given.TENANTFLOW_MIGRATIONS_DIR,
    policyKey: given.TENANTFLOW_POLICY_KEY,
    logLevel: given.TENANTFLOW_LOG_LEVEL,
    maxUploadBytes: given.TENANTFLOW_MAX_UPLOAD_BYTES,
    region: given.TENANTFLOW_REGION,
    approvalMs: Math.round(given.TENANTFLOW_APPROVAL_DAYS * DAY_MS),
    temporal: {
      address: given.TEMPORAL_ADDRESS,
      namespace: given.TEMPORAL_NAMESPACE,
      apiKey: given.TEMPORAL_API_KEY,
      tls: temporalTls(given),
      taskQueue: given.TENANTFLOW_TASK_QUEUE,
      uiUrl: given.TENANTFLOW_TEMPORAL_UI_URL?.replace(/\/+$/, ''),
    },
    zitadel: zitadel(given),
    webhooks: webhooks(given),
    retention: {
      archiveMs: Math.round(given.TENANTFLOW_ARCHIVE_RETENTION_DAYS * DAY_MS),
      safetyDumpMs: Math.round(given.TENANTFLOW_SAFETY_DUMP_RETENTION_DAYS * DAY_MS),
      intervalMs: given.TENANTFLOW_RETENTION_INTERVAL_SECONDS * SECOND_MS,
    },
    settleIntervalMs: given.TENANTFLOW_SETTLE_INTERVAL_SECONDS * SECOND_MS,
    heartbeatTimeoutMs: given.TENANTFLOW_HEARTBEAT_TIMEOUT_SECONDS * SECOND_MS,
    partDocuments: given.TENANTFLOW_PART_DOCUMENTS,
    jobsPerInstance: given.TENANTFLOW_JOBS_PER_INSTANCE,
    slicesAtOnce: given.TENANTFLOW_SHARES_AT_ONCE,
    slicesWhenAlone: given.TENANTFLOW_SHARES_WHEN_ALONE,
    maxLagMs: given.TENANTFLOW_MAX_LAG_SECONDS * SECOND_MS,
    stepAttempts: given.TENANTFLOW_STEP_ATTEMPTS,
    retryDelayMs: Math.round(given.TENANTFLOW_RETRY_DELAY_SECONDS * SECOND_MS),
  };
}

/** For commands that need Postgres and nothing else. */
export function readDatabaseUrl(env: Environment): string {
  return parse(variables.pick({ DATABASE_URL: true }), env).DATABASE_URL;
}

export function readMaskingKey(env: Environment): Buffer | undefined {
  return parse(variables.pick({ TENANTFLOW_MASKING_KEY: true }), env).TENANTFLOW_MASKING_KEY;
}

function parse<Parsed>(schema: z.ZodType<Parsed>, env: Environment): Parsed {
  // Compose files and shells often set a variable to nothing when they mean to leave it out.
  const set = Object.entries(env).filter(([, value]) => value?.trim());
  const result = schema.safeParse(Object.fromEntries(set));
  if (result.success) return result.data;
  const problems = result.error.issues.map(({ path, message }) => `${String(path[0])}: ${message}`);
  throw invalid(problems.join('\n'));
}

function invalid(message: string): Refusal {
  return new Refusal('invalid_settings', message);
}

function oidc(given: Variables): OidcSettings | undefined {
  const { TENANTFLOW_OIDC_ISSUER: issuer, TENANTFLOW_OIDC_AUDIENCE: audience } = given;
  const { TENANTFLOW_OIDC_ROLES_CLAIM: rolesClaim, TENANTFLOW_OIDC_NAME_CLAIM: nameClaim } = given;
  if (!issuer && !audience) return undefined;
  if (!issuer || !audience) {
    throw invalid('TENANTFLOW_OIDC_ISSUER and TENANTFLOW_OIDC_AUDIENCE: set both or neither.');
  }
  const { origin, hostname } = new URL(issuer);
  const isZitadel =
    /\.zitadel\.(cloud|ch)$/.test(hostname) ||
    (given.ZITADEL_URL !== undefined && new URL(given.ZITADEL_URL).origin === origin);
  const tokenCheck = given.TENANTFLOW_OIDC_TOKEN_CHECK;
  return { issuer, audience, rolesClaim, nameClaim, tokenCheck, isZitadel };
}

function zitadel(given: Variables): Settings['zitadel'] {
  const { ZITADEL_URL: url, ZITADEL_TOKEN: token, ZITADEL_ORG_ID: orgId } = given;
  const { ZITADEL_CLIENT_ID: clientId, ZITADEL_CLIENT_SECRET: clientSecret } = given;
  if (!url) {
    if (token ?? clientId ?? clientSecret) {
      throw invalid('ZITADEL_URL: is not set, though Zitadel credentials are.');
    }
    return undefined;
  }
  if (!token && !(clientId && clientSecret)) {
    throw invalid(
      'ZITADEL_URL: needs ZITADEL_TOKEN, or both ZITADEL_CLIENT_ID and ZITADEL_CLIENT_SECRET.',
    );
  }
  return { url, token, clientId, clientSecret, orgId };
}

function webhooks(given: Variables): Settings['webhooks'] {
  const { TENANTFLOW_WEBHOOK_URLS: urls, TENANTFLOW_WEBHOOK_SECRET: secrets } = given;
  if (!urls?.length) return undefined;
  if (!secrets) {
    throw invalid('TENANTFLOW_WEBHOOK_SECRET: is not set, and TENANTFLOW_WEBHOOK_URLS needs it.');
  }
  return { urls: [...new Set(urls)], secrets };
}

function temporalTls(given: Variables): TemporalTls | false {
  const crt = pem(given, 'TEMPORAL_TLS_CLIENT_CERT');
  const key = pem(given, 'TEMPORAL_TLS_CLIENT_KEY');
  if (!crt !== !key) {
    throw invalid('TEMPORAL_TLS_CLIENT_CERT_* and TEMPORAL_TLS_CLIENT_KEY_*: set both or neither.');
  }
  const tls: TemporalTls = {
    serverNameOverride: given.TEMPORAL_TLS_SERVER_NAME,
    serverRootCACertificate: pem(given, 'TEMPORAL_TLS_SERVER_CA_CERT'),
    clientCertPair: crt && key && { crt, key },
  };
  const implied = Boolean(given.TEMPORAL_API_KEY) || Object.values(tls).some(Boolean);
  return (given.TEMPORAL_TLS ?? implied) && tls;
}

function pem(
  given: Variables,
  name: `TEMPORAL_TLS_${'CLIENT_CERT' | 'CLIENT_KEY' | 'SERVER_CA_CERT'}`,
): Buffer | undefined {
  const path = given[`${name}_PATH`];
  const data = given[`${name}_DATA`];
  if (path && data) throw invalid(`${name}_PATH and ${name}_DATA: set only one.`);
  if (!path) return data ? Buffer.from(data) : undefined;
  try {
    return readFileSync(path);
  } catch (error) {
    throw invalid(`${name}_PATH: cannot be read (${messageOf(error)}).`);
  }
}
