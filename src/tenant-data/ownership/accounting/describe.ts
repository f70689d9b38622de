// What a report says of its accounting.
import type { Accounting, Report, Retained, Trace, Unaccounted, Warning } from '../../../report.js';
import type { LeftBehind } from '../verdict.js';

const WHY_LEFT_BEHIND: Record<LeftBehind, string> = {
  shared_parent: 'they belong to a document that other tenants share, and may speak of those',
  names_neighbour: "they belong to a shared document, and hold another tenant's key or id",
  parent_of_neighbour: "they point to another tenant's document as their parent",
  parent_left_out: 'their parent is left out',
};

/** The report with the accounting in it: as its own field, as warnings, and among what is retained. */
export function withAccounting(report: Report, accounting: Accounting | undefined): Report {
  if (!accounting) return report;
  const retained = accounting.unaccounted.map(({ collection, documents }): Retained => ({
    collection,
    count: documents,
    reason: 'unaccounted',
  }));
  const added = (earlier: Retained[] = []): Retained[] => [
    ...earlier.filter(({ reason }) => reason !== 'unaccounted' && reason !== 'shared_parent'),
    ...retained,
  ];
  const ofShared = accounting.leftBehind.map((one): Retained => ({
    ...one,
    reason: 'shared_parent',
  }));
  const warnings = warningsOf(accounting).filter(
    ({ message }) => !report.warnings.some((known) => known.message === message),
  );
  const { type, verification } = report;
  return {
    ...report,
    accounting,
    warnings: [...report.warnings, ...warnings],
    ...(type === 'tenant_purge' && { retained: added(report.retained) }),
    ...(type === 'tenant_delete' && { retained: [...added(report.retained), ...ofShared] }),
    ...(verification?.retained && {
      verification: { ...verification, retained: added(verification.retained) },
    }),
  };
}

export function describeUnaccounted({
  collection,
  documents,
  isGlobal,
  traces,
}: Unaccounted): string {
  const found = traces.slice(0, 3).map((trace) => `${trace.count} ${describeTrace(trace)}`);
  const remedy = remedyFor(collection, traces);
  const [are, belong] =
    documents === 1 ? ['document is', 'document belongs'] : ['documents are', 'documents belong'];
  const whose = isGlobal ? `${are} global` : `${belong} to nobody`;
  return `In "${collection}", ${documents} ${whose} by the profile, but ${found.join(', and ')}. ${remedy}`;
}

function remedyFor(collection: string, traces: readonly Trace[]): string {
  const { kind, rule } = traces.find((trace) => trace.rule) ?? {};
  const entry = kind === 'named_after' ? 'namespaces' : `collections.${collection}.owner`;
  const remedy = rule
    ? `The rule ${rule} in ${entry} of a version 2 profile would cover them.`
    : 'No rule can follow an id inside text or a field name, so they need a key or a link of their own.';
  return traces.every((trace) => trace.kind === 'pointed_to')
    ? `${remedy} If all tenants use them, give collections.${collection} "unowned": "global" instead.`
    : remedy;
}

function describeTrace({ kind, path, other, count }: Trace): string {
  const [stand, hold, are] = count === 1 ? ['stands', 'holds', 'is'] : ['stand', 'hold', 'are'];
  if (kind === 'named_after') return `${stand} in a collection whose name holds the tenant's key`;
  if (kind === 'holds_key') return `${hold} the tenant's key at "${path}"`;
  if (kind === 'holds_id') return `${hold} the id of one of its "${other}" at "${path}"`;
  return `${are} pointed to from "${path}" of its "${other}"`;
}

function warningsOf(accounting: Accounting): Warning[] {
  const { unaccounted, references, isSampled, leftBehind, idleRules = [] } = accounting;
  const among = isSampled ? 'In a sample of' : 'In';
  return [
    ...unaccounted.map((one) => ({ code: 'unaccounted_data', message: describeUnaccounted(one) })),
    ...references.map(({ collection, path, target, count }) => {
      const what = target ? `point to another tenant's "${target}"` : "hold another tenant's key";
      const message = `${among} "${collection}", ${count} documents ${what} at "${path}".`;
      return { code: 'reference_to_neighbour', message };
    }),
    ...leftBehind.map(({ collection, count, reason }) => ({
      code: 'left_behind',
      message: `In "${collection}", ${count} documents stay where they are: ${WHY_LEFT_BEHIND[reason as LeftBehind]}.`,
    })),
    ...idleRules.map((message) => ({ code: 'idle_rule', message })),
  ];
}
