import { fieldsOf, getField } from '../../bson/edit.js';
import type { Warning } from '../../report.js';
import type { Holding } from '../holdings.js';

/** The search for a tenant is an `$or`, which reads everything unless each branch has an index. */
export function fullScanWarning({ name, claim }: Holding, indexes: readonly Buffer[]): Warning[] {
  if (claim.kind !== 'scoped' || claim.role === 'tenantRecord') return [];
  const leadingKeys = indexes
    .filter((spec) => !getField(spec, 'partialFilterExpression'))
    .map((spec) => fieldsOf(getField(spec, 'key')!.bytes)[0]?.[0]);
  if (leadingKeys.includes('$**')) return [];

  const searched = claim.parent?.isGridFs
    ? []
    : claim.scope.fields.map(({ path, shape }) => (shape === 'map' ? `${path}.$**` : path));
  if (claim.parent) searched.push(claim.parent.field);
  const missing = searched.filter((key) => key !== '_id' && !leadingKeys.includes(key));
  if (missing.length === 0) return [];

  const wanted = missing.map((key) => JSON.stringify({ [key]: 1 })).join(', ');
  const message = `Finding the tenant in "${name}" reads the whole collection. Add indexes on ${wanted}, or take unused scope fields out of the tenancy profile.`;
  return [{ code: 'full_scan', message }];
}
