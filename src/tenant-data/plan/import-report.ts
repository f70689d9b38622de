import type { CollectionReport, Report, Warning } from '../../report.js';
import { withAccounting } from '../ownership/accounting/describe.js';
import { snapshotWarning } from '../read/staged.js';
import { maskingReportOf } from '../transform/mask/tally.js';
import { sumOf, type Checkpoint } from '../write/checkpoints.js';
import type { ImportContext, ImportPair } from './context.js';
import type { Plan } from './plan.js';

export function fillReport(
  report: Report,
  { pairs, source }: ImportContext,
  plan: Plan,
  checkpoints: ReadonlyMap<string, Checkpoint>,
): void {
  const changesText = source.ownership.profile.version === 2;
  const entryOf = ({ name, to, from }: ImportPair): CollectionReport[] => {
    const checkpoint = checkpoints.get(name);
    if (!checkpoint) return [];
    const { inserted, joined, bytes, remappedIds, idsInText = [] } = checkpoint;
    const entry: CollectionReport = {
      name,
      documents: inserted.documents + joined,
      bytes,
      remappedIds,
    };
    if (to.name !== name) entry.targetName = to.name;
    if (from.left) entry.left = from.left;
    if (plan.leftOut?.[name]) entry.leftOut = plan.leftOut[name];
    if (idsInText.length > 0 && changesText)
      entry.idsInText = idsInText.map(([path, count]) => ({ path, count }));
    return [entry];
  };
  report.collections = pairs.flatMap(entryOf);
  report.skipped = plan.skipped;
  report.warnings = [
    ...plan.warnings,
    ...snapshotWarning(sumOf([...checkpoints.values()]).lostSnapshot ?? source.snapshot?.note),
    ...pairs.flatMap(({ name }) => checkpoints.get(name)?.indexes?.warnings ?? []),
    ...(changesText ? [] : pairs).flatMap(({ name }) => textWarning(name, checkpoints.get(name))),
  ];
  if (plan.mode !== 'restore') {
    report.users = plan.users.map(({ email, effectiveEmail, action }) => ({
      email,
      effectiveEmail,
      action,
    }));
  }
  Object.assign(report, withAccounting(report, plan.accounting), maskingReportOf(source.metadata));
}

function textWarning(name: string, checkpoint: Checkpoint | undefined): Warning[] {
  const places = checkpoint?.idsInText?.map(([path, count]) => `${count} at "${path}"`) ?? [];
  const message = `In "${name}", ids of the source stand inside text or in field names, and stay as they are: ${places.join(', ')}. Under a version 2 tenancy profile they are replaced.`;
  return places.length > 0 ? [{ code: 'ids_in_text', message }] : [];
}
