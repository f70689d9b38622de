// The checks of an import that need no plan. None of them writes.
import type { Warning } from '../../report.js';
import { Refusal } from '../../runtime/errors.js';
import { awaitMajority } from '../mongo/majority.js';
import { withRetries } from '../mongo/retries.js';
import { checkNewCode } from '../ownership/codes.js';
import { checkCodeIsFree, checkNameIsFree, checkSchemaVersion } from '../write/preconditions.js';
import { checkMayWrite } from '../write/rights.js';
import type { ImportContext } from './context.js';
import type { Existing } from './existing.js';
import { mayMeetLeftovers, noteLeftovers } from './note-existing.js';

export async function checkImport(context: ImportContext, existing: Existing): Promise<Warning[]> {
  const { tenantData, pairs, request, source, target, work } = context;
  if (request.code !== source.code) checkNewCode(request.code, target.profile, source.code);
  await withRetries(work, () =>
    checkMayWrite(
      target.db,
      pairs.map(({ to }) => to.name),
    ),
  );
  await awaitMajority(target.db, work);
  // A deleted tenant's rows stay in the excluded collections on purpose.
  const written = new Set(pairs.map(({ to }) => to.name));
  const searched = tenantData.claimable.filter(
    (one) => !one.claim.excluded || written.has(one.name),
  );
  if (mayMeetLeftovers(context)) await noteLeftovers(context, existing);
  await checkCodeIsFree(tenantData, searched, work, (...found) => existing.isLeftover(...found));
  if (request.mode !== 'restore') checkNameIsFree(tenantData, request.name);
  return [
    ...(await checkSchemaVersion(source.metadata.schemaVersion, target, request, work)),
    ...(await checkTenantRecord(context)),
  ];
}

async function checkTenantRecord({
  pairs,
  source,
  target,
  work,
}: ImportContext): Promise<Warning[]> {
  if (!target.profile.tenants) return [];
  const from = pairs.find((pair) => pair.from.claim.role === 'tenantRecord')?.from;
  const count = await withRetries(work, async () => {
    let records = 0;
    for await (const batch of from?.read({ keysOnly: true }) ?? []) {
      records += batch.filter((one) => from!.claim.scope.recordCode(one) === source.code).length;
    }
    return records;
  });
  if (count === 1) return [];
  const found = `The source has ${count} tenant records for ${source.code} in "${target.profile.tenants.collection}"`;
  if (count === 0)
    return [{ code: 'no_tenant_record', message: `${found}, so the new tenant has none.` }];
  throw new Refusal('several_tenant_records', `${found}. Remove all but one.`);
}
