// The checks of an import that need no plan. None of them writes.
import { collect } from '../../bson/batches.js';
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
  const written = pairs.map(({ to }) => to.name);
  await withRetries(work, () => checkMayWrite(target.db, written));
  await awaitMajority(target.db, work);
  // A deleted tenant's rows stay in the excluded collections on purpose.

  const searched = tenantData.claimable.filter(
    (one) => !one.claim.excluded || written.includes(one.name),
  );
  if (mayMeetLeftovers(context)) await noteLeftovers(context, existing);
  await checkCodeIsFree(tenantData, searched, work, (...found) => existing.isLeftover(...found));
  if (request.mode !== 'restore') checkNameIsFree(tenantData, request.name);
  return [
    ...(await checkSchemaVersion(source.metadata.schemaVersion, target, request, work)),
    ...(await checkTenantRecord(context)),
  ];
}

async function checkTenantRecord(context: ImportContext): Promise<Warning[]> {
  const { pairs, source, target, work } = context;
  if (!target.profile.tenants) return [];
  const from = pairs.find((pair) => pair.from.claim.role === 'tenantRecord')?.from;
  const named = from ? await withRetries(work, () => collect(from.read({ keysOnly: true }))) : [];
  const count = named.filter((one) => from!.claim.scope.recordCode(one) === source.code).length;
  if (count === 1) return [];
  const found = `The source has ${count} tenant records for ${source.code} in "${target.profile.tenants.collection}"`;
  if (count === 0)
    return [{ code: 'no_tenant_record', message: `${found}, so the new tenant has none.` }];
  throw new Refusal('several_tenant_records', `${found}. Remove all but one.`);
}
