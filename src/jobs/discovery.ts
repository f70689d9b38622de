// Registers the tenants that a database has records of, a thousand to a transaction.
import {
  newTenant,
  type Discovery,
  type DiscoveryProgress,
  type NewTenant,
  type Tenant,
} from '../client/registry.js';
import { Refusal } from '../runtime/errors.js';
import { busyCodes } from '../store/locks.js';
import { inTransaction, type Pool, type Sql } from '../store/postgres.js';
import { retainedCodes } from '../store/retained-copies.js';
import { createTenants, tenantCodes } from '../store/tenants.js';
import { checkCode, type Profile, type TenantRecord } from '../tenant-data/index.js';
import { checkMayRegister } from './moves.js';
import { validate } from './validate.js';

const RECORDS_AT_ONCE = 1000;

export interface Findings {
  instanceId: string;
  profile: Profile;
  records: TenantRecord[];
}

/** By code. */
type Outcomes = Map<string, Tenant | Refusal>;

export async function registerFindings(
  pool: Pool,
  { records, ...where }: Findings,
  onProgress?: (progress: DiscoveryProgress) => void,
): Promise<Discovery> {
  const known = new Set(await tenantCodes(pool, where.instanceId));
  const { registered, skipped }: Discovery = { registered: [], skipped: [] };
  const report = (checked: number): void =>
    onProgress?.({
      found: records.length,
      checked,
      registered: registered.length,
      skipped: skipped.length,
    });

  report(0);
  for (let start = 0; start < records.length; start += RECORDS_AT_ONCE) {
    const batch = records.slice(start, start + RECORDS_AT_ONCE);
    const fresh = batch.filter(({ code }) => !known.has(code) && known.add(code));
    const outcomes = await registerBatch(pool, { ...where, records: fresh });
    for (const { code } of fresh) {
      const outcome = outcomes.get(code)!;
      if (outcome instanceof Refusal) skipped.push({ code, reason: outcome.fullMessage });
      else registered.push(outcome);
    }
    report(start + batch.length);
  }
  return { registered, skipped };
}

async function registerBatch(
  pool: Pool,
  { instanceId, profile, records }: Findings,
): Promise<Outcomes> {
  const invalid: Outcomes = new Map();
  const valid: NewTenant[] = [];
  for (const { code, name } of records) {
    try {
      checkCode(code, profile);
      valid.push(validate(newTenant, { instanceId, code, name: name?.trim() || code }));
    } catch (error) {
      invalid.set(code, asRefusal(error));
    }
  }
  if (valid.length === 0) return invalid;
  const stored = await inTransaction(pool, (sql) => store(sql, instanceId, valid)).catch(
    // The instance has begun to close since the batch before, or a job is replacing it.
    (error: unknown) => valid.map(({ code }) => [code, asRefusal(error)] as const),
  );
  return new Map([...invalid, ...stored]);
}

async function store(sql: Sql, instanceId: string, tenants: NewTenant[]): Promise<Outcomes> {
  await checkMayRegister(sql, instanceId);
  const codes = tenants.map(({ code }) => code);
  // In this order, since a move leaves its copy before it lets go of the tenant.
  const busy = await busyCodes(sql, instanceId, codes);
  const retained = await retainedCodes(sql, instanceId, codes);
  const free = tenants.filter(({ code }) => !busy.has(code) && !retained.has(code));
  return new Map([...retained, ...busy, ...(await createTenants(sql, instanceId, free))]);
}

function asRefusal(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  throw error;
}
