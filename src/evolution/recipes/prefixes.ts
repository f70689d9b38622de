import { Refusal } from '../../runtime/errors.js';
import type { Tenant } from '../batch.js';
import type { Census } from '../census.js';

/** `{code}` in both stands for the tenant's code. Without it, the migration is global. */
export interface Prefixes {
  from: string;
  to: string;
}

const CODE = '{code}';
/** Anything else after a code could be the rest of a longer one. */
const SEPARATED = /^[^{}]*\{code\}[^{}\p{L}\p{N}_-][^{}]*$/u;

/** Checks the prefixes, and gives the fields of a recipe that follow from them. */
export function scopingOf({ from, to }: Prefixes): { global: boolean; contractsByTenant: boolean } {
  const byTenant = from.includes(CODE) || to.includes(CODE);
  if (byTenant && !(SEPARATED.test(from) && SEPARATED.test(to))) {
    throw invalid('Both must hold {code} once, followed by a separator such as ":" or "/".');
  }
  refuseOverlap({ from, to });
  return { global: !byTenant, contractsByTenant: byTenant };
}

export function prefixesFor(
  prefixes: Prefixes,
  tenant: Pick<Tenant, 'code'> | undefined,
): Prefixes {
  if (!prefixes.from.includes(CODE)) return prefixes;
  if (!tenant) throw invalid('They hold {code}, so they need a tenant.');
  const { from, to } = prefixes;
  const own = { from: from.split(CODE).join(tenant.code), to: to.split(CODE).join(tenant.code) };
  refuseOverlap(own);
  // With from "a:{code}:" and to "a:v2:{code}:", all new keys would be old keys of a tenant "v2".
  if (to.startsWith(own.from) || from.startsWith(own.to)) {
    throw invalid(`Those of tenant ${tenant.code} would cover other tenants' keys.`);
  }
  return own;
}

function refuseOverlap({ from, to }: Prefixes): void {
  if (from.startsWith(to) || to.startsWith(from))
    throw invalid('Neither may begin with the other.');
}

function invalid(rule: string): Refusal {
  return new Refusal('invalid_migration', `The prefixes "from" and "to" cannot be used. ${rule}`);
}

/** Counts from two listings in byte order, each of keys without their prefix. */
export async function censusOfSorted(
  old: AsyncIterable<Buffer>,
  current: AsyncIterator<Buffer>,
): Promise<Census> {
  const census = { migrated: 0, remaining: 0 };
  let ahead = await current.next();
  const advance = async (): Promise<void> => {
    census.migrated++;
    ahead = await current.next();
  };
  for await (const name of old) {
    while (!ahead.done && ahead.value.compare(name) < 0) await advance();
    if (ahead.done || !ahead.value.equals(name)) census.remaining++;
  }
  while (!ahead.done) await advance();
  return census;
}
