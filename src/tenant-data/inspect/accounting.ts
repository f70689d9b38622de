// The last word on a profile is the accounting that every job begins with. It sees what samples
// miss, and names the rule that would cover it.
import { MongoServerError } from 'mongodb';
import type { Trace, Unaccounted, Warning } from '../../report.js';
import { Refusal } from '../../runtime/errors.js';
import { isLongId } from '../ids/generated.js';
import type { TenantDatabase } from '../mongo/database.js';
import { isTransient } from '../mongo/retries.js';
import { accountFor } from '../ownership/accounting/account.js';
import { describeUnaccounted } from '../ownership/accounting/describe.js';
import { TenantData } from '../ownership/tenant-data.js';
import type { OwnerRule } from '../profile/version-2.js';
import { chooseCollections } from '../read/choice.js';
import type { Work } from '../work/work.js';
import { expanded, isKeyRule, type Draft } from './draft.js';
import type { Evidence } from './evidence.js';
import type { TenantSize } from './inspection.js';
import { isNamedAfter, suggestsActor, suggestsMention, tenantLikeness } from './names.js';
import { idsOf } from './summary.js';

const MOST_TENANTS = 5;
/** With no indexes each tenant costs a scan, so no further one is begun after this. */
const ENOUGH_MS = 5000;
/** Accounting reads all of a tenant, so a larger one is left to its own dry run. */
const MOST_DOCUMENTS = 50_000;

export interface Accounts {
  /** For each collection, what the tenant with the most of it has there. */
  unaccounted: Unaccounted[];
  warnings: Warning[];
}

/** Each tenant's accounting may take as long as one query. */
export async function accountForSome(
  database: TenantDatabase,
  tenants: readonly TenantSize[],
  maxTimeMS: number,
  work: Work,
): Promise<Accounts> {
  const chosen = tenants
    .filter(({ documents }) => documents <= MOST_DOCUMENTS)
    .slice(0, MOST_TENANTS);
  const found = new Map<string, Unaccounted>();
  const warnings = new Map<string, string>();
  let isUnchecked = chosen.length === 0 && tenants.length > 0;
  const started = Date.now();
  for (const { code } of chosen) {
    if (Date.now() - started > ENOUGH_MS) break;
    const limited = {
      ...work,
      signal: AbortSignal.any([work.signal, AbortSignal.timeout(maxTimeMS)]),
    };
    try {
      const tenantData = await TenantData.open(database, code, limited);
      const { collections, ownership } = tenantData;
      const moved = chooseCollections(collections, ownership, { purpose: 'move' }).chosen;
      const job = { collections: moved, acceptUnaccounted: true };
      const accounting = await accountFor(tenantData, job, limited);
      for (const message of accounting?.idleRules ?? []) warnings.set(message, 'idle_rule');
      for (const one of accounting?.unaccounted ?? []) {
        if (one.documents > (found.get(one.collection)?.documents ?? 0))
          found.set(one.collection, one);
      }
    } catch (error) {
      if (work.signal.aborted || isTransient(error)) throw error;
      if (error instanceof Refusal) {
        warnings.set(`A job would be refused. ${error.message}`, error.code);
        continue;
      }
      if (!limited.signal.aborted && !(error instanceof MongoServerError)) throw error;
      isUnchecked = true;
      break;
    }
  }
  if (isUnchecked) {
    const message =
      'There was too much to read, or not the right to read it, so the search for what the profile misses was not finished. A dry run does it for one tenant.';
    warnings.set(message, 'not_accounted');
  }
  return {
    unaccounted: [...found.values()],
    warnings: [...warnings].map(([message, code]) => ({ code, message })),
  };
}

/** Mends the draft for one collection, and returns whether it has changed. */
export function mend(
  draft: Draft,
  { collection, isGlobal, traces }: Unaccounted,
  evidence: Evidence,
): boolean {
  const entry = draft.entryOf(collection);
  const before = { ...entry };
  for (const trace of traces.filter((one) => mayBecomeRule(draft, collection, one, evidence))) {
    const rule = expanded(JSON.parse(trace.rule!) as OwnerRule);
    const finding = {
      rule,
      evidence: `The sample did not show it, but ${trace.count} documents of one tenant need it.`,
    };
    const others = entry.rules.filter((one) => !isKeyRule(one.rule) || one.rule.path !== rule.path);
    draft.bar(collection, trace.path);
    if (!draft.tryRules(collection, [...others, finding])) continue;
    if (before.rules.length === 0) entry.nobodys = undefined;
    return true;
  }
  // These are plainly a tenant's. It is better that its jobs are refused than that they pass.
  const isTenants = traces.some(
    ({ kind, path, other, rule }) =>
      (kind === 'holds_key' && path === '_id' && !rule) ||
      (kind === 'holds_id' && other === collection && /parent|reply/i.test(path)),
  );
  if (isTenants) entry.nobodys = undefined;
  else if (!isGlobal && !draft.isBarred(collection, '*'))
    entry.nobodys = 'Some documents lead to no tenant by any rule.';
  return entry.nobodys !== before.nobodys;
}

export function warningOf(unaccounted: Unaccounted): Warning {
  const outcome = unaccounted.isGlobal
    ? 'Jobs leave them alone, with a warning.'
    : 'Under a version 2 profile, jobs are refused unless they accept that (--accept-unaccounted).';
  return { code: 'unaccounted_data', message: `${describeUnaccounted(unaccounted)} ${outcome}` };
}

/** What the sample showed well has been weighed already. */
function mayBecomeRule(
  draft: Draft,
  collection: string,
  trace: Trace,
  { collections, links }: Evidence,
): boolean {
  const { kind, path, other, rule } = trace;
  if (!rule || kind === 'pointed_to' || suggestsActor(path) || suggestsMention(path)) return false;
  if (collection === draft.settings.tenants?.collection || draft.isBarred(collection, path))
    return false;
  if (kind === 'holds_key')
    return (
      tenantLikeness(path) > 0 ||
      !collections.find(({ name }) => name === collection)?.fields.has(path)
    );
  const isWeighed = links.some(
    ({ from, field, target }) =>
      from.name === collection && field.path === path && target.name === other,
  );
  const ids = idsOf(collections.find(({ name }) => name === other)?.fields.get('_id'));
  return !isWeighed && draft.isOwned(other!) && (ids.some(isLongId) || isNamedAfter(path, other!));
}
