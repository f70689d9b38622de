// The checks that need no plan. None of them writes.
import { Refusal } from '../../errors.js';
import type { Warning } from '../../report.js';
import { eachCollection } from '../each-collection.js';
import { isCapped } from '../mongo/catalog.js';
import { withRetries } from '../mongo/retries.js';
import { checkNewCode } from '../ownership/codes.js';
import { checkRoute, type ImportContext, type Route } from './routes.js';

/** The name and code are free, and the code owns nothing. This is what makes undo safe. */
export async function checkTargetIsFree(context: ImportContext): Promise<void> {
  const { holdings, routes, request, source, target, work } = context;
  const { code, name, mode } = request;
  if (code !== source.code) checkNewCode(code, target.profile);

  const inUse = (where: string): Refusal => {
    const remedy =
      mode === 'import'
        ? 'Choose another code, or delete that tenant first.'
        : 'Delete that tenant there first.';
    return new Refusal(
      'tenant_code_in_use',
      `The code ${code} is in use in the target: ${where}. ${remedy}`,
    );
  };
  if (holdings.records.some((record) => record.code === code))
    throw inUse('it has a tenant record');
  const namesake = holdings.records.find((record) => record.name === name);
  if (namesake && mode !== 'restore') {
    throw new Refusal(
      'tenant_name_in_use',
      `Tenant ${namesake.code} in the target has the same name. Choose another name, or rename that tenant.`,
    );
  }

  // A deleted tenant's rows stay in the excluded collections on purpose.
  const written = new Set(routes.map(({ to }) => to.name));
  const checked = holdings.claimable.filter((one) => !one.claim.excluded || written.has(one.name));
  const held: string[] = [];
  await eachCollection(checked, work, async (holding) => {
    if (held.length === 0 && (await holdings.holdsAnythingIn(holding))) held.push(holding.name);
  });
  if (held.length > 0) throw inUse(`it owns data in "${held[0]}"`);
}

export async function checkSchemaVersion(context: ImportContext): Promise<Warning[]> {
  const { source, target, request, work } = context;
  const ofSource = source.metadata.schemaVersion;
  const ofTarget = await withRetries(work, () => target.schemaVersion());
  if (ofSource === undefined || ofTarget === undefined) {
    const lacking = [ofSource === undefined && 'source', ofTarget === undefined && 'target'];
    const message = `Schema versions were not compared: none is recorded for the ${lacking.filter(Boolean).join(' or the ')}.`;
    return [{ code: 'schema_version_unknown', message }];
  }
  if (ofSource === ofTarget) return [];
  const message = `The source is at schema version ${ofSource} and the target at ${ofTarget}.`;
  if (request.allowSchemaMismatch) return [{ code: 'schema_mismatch', message }];
  throw new Refusal(
    'schema_mismatch',
    `${message} Migrate the older one, or use allowSchemaMismatch (--allow-schema-mismatch).`,
  );
}

export async function checkTenantRecord({
  routes,
  source,
  target,
  work,
}: ImportContext): Promise<Warning[]> {
  if (!target.profile.tenantRecord) return [];
  const from = routes.find((route) => route.from.claim.role === 'tenantRecord')?.from;
  const count = await withRetries(work, async () => {
    let records = 0;
    for await (const batch of from?.read({ keysOnly: true }) ?? []) {
      records += batch.filter((one) => from!.claim.scope.recordCode(one) === source.code).length;
    }
    return records;
  });
  if (count === 1) return [];
  const found = `The source has ${count} tenant records for ${source.code} in "${target.profile.tenantRecord.collection}"`;
  if (count === 0)
    return [{ code: 'no_tenant_record', message: `${found}, so the new tenant has none.` }];
  throw new Refusal('several_tenant_records', `${found}. Remove all but one.`);
}

/** Whether the route's documents can be put into its target, and be taken out again. */
export async function checkCanReceive({ target }: ImportContext, route: Route): Promise<Warning[]> {
  const { to, exists, options } = route;
  checkRoute(route);
  if (!exists) return [];
  if (isCapped(to) && (await target.db.collection(to.name).countDocuments({}, { limit: 1 })) > 0) {
    throw new Refusal(
      'capped_collection',
      "It is capped, so writing to it could push out other tenants' rows. Leave it out with excludeCollections (--exclude).",
    );
  }
  if (to.options.equals(options)) return [];
  const message = `"${to.name}" has other options in the target than in the source. The target's are kept.`;
  return [{ code: 'options_differ', message }];
}
