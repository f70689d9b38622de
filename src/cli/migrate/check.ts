import { z } from 'zod';
import { appVersion, type VersionCheck } from '../../client/evolution.js';
import { checkVersion as askApi } from '../../evolution/check-version.js';
import { validate } from '../../jobs/validate.js';
import { Refusal } from '../../runtime/errors.js';
import { findApi, hasLocalStack } from '../client/connection.js';

interface Options {
  to: string;
  instance?: string;
  apiUrl?: string;
  json?: boolean;
}

export async function check(options: Options): Promise<void> {
  validate(z.object({ to: appVersion }), options);
  const result = await ask(options);
  const { to, allowed, blockers, warnings = [] } = result;
  const lines = blockers.map(({ team, reason }) => `  ${reason} (team ${team})`);
  lines.push(...warnings.map(({ message }) => `Warning: ${message}`));
  const words = [`Version ${to} is ${allowed ? 'allowed.' : 'blocked:'}`, ...lines].join('\n');
  console.log(options.json ? JSON.stringify(result, null, 2) : words);
  if (!allowed) process.exitCode = 1;
}

async function ask(options: Options): Promise<VersionCheck> {
  if (options.apiUrl) return throughApi(options, options.apiUrl);
  if (process.env.DATABASE_URL?.trim() || !hasLocalStack()) return inPostgres(options);
  const { url, token } = await findApi({}, process.env, 'viewer');
  return askApi({ to: options.to, instanceId: options.instance, apiUrl: url, token });
}

function throughApi({ to, instance }: Options, apiUrl: string): Promise<VersionCheck> {
  const token = process.env.TENANTFLOW_TOKEN;
  if (!token)
    throw new Refusal('invalid_settings', 'TENANTFLOW_TOKEN: is not set. It is an API key.');
  return askApi({ to, instanceId: instance, apiUrl, token });
}

async function inPostgres({ to, instance }: Options): Promise<VersionCheck> {
  if (!process.env.DATABASE_URL?.trim()) {
    throw new Refusal(
      'invalid_settings',
      "Give --api-url, or set DATABASE_URL to tenantflow's Postgres.",
    );
  }
  const { readDatabaseUrl } = await import('../../runtime/settings.js');
  const { default: pg } = await import('pg');
  const { refuseAddress } = await import('../../store/postgres.js');
  const { checkVersion } = await import('../../jobs/evolution/version-gate.js');
  // Not openPostgres: in a pipeline, DATABASE_URL may well be the application's own database. That
  // would get our tables, and their emptiness would allow every version.
  const pool = new pg.Pool({
    connectionString: readDatabaseUrl(process.env),
    connectionTimeoutMillis: 10_000,
  });
  try {
    const { rows } = await pool.query<{ found: unknown }>(
      `SELECT to_regclass('background_targets') AS found`,
    );
    if (!rows[0]?.found)
      throw new Refusal('invalid_settings', "DATABASE_URL: is not tenantflow's database.");
    return await checkVersion(pool, to, instance);
  } catch (error) {
    refuseAddress(error);
    throw error;
  } finally {
    await pool.end();
  }
}
