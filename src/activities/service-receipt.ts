// What a report says of an instance's other stores: what was erased there, and what they still hold.
import type { Report, Retained, ServiceReport, Warning } from '../report.js';
import { Failure } from '../runtime/errors.js';
import { known, type TenantJob } from './context/tenant-job.js';
import { mongoReportOf, Services, type Listed } from './move/services.js';
import type { Attempt } from './saga/step.js';

const PATIENCE_MS = 5 * 60_000;

export interface Remains {
  retained: Retained[];
  warnings: Warning[];
}

/** It fails for no service: one that cannot be counted is named. */
export async function remainsInServices(tenant: TenantJob, attempt: Attempt): Promise<Remains> {
  const services = new Services(tenant, attempt);
  const listed = await services.listed(known(tenant.job.sourceInstanceId));
  const found = await Promise.all(listed.map((one) => remainsIn(one, services)));
  attempt.work.signal.throwIfAborted();
  const { dumps = [], erased = [] } = tenant.job.memo.services ?? {};
  const accountedFor = [...listed, ...erased].map(({ name }) => name);
  for (const [name, kind] of new Map(dumps.map(({ service, kind }) => [service, kind]))) {
    if (!accountedFor.includes(name))
      found.push(uncounted({ name, kind }, "It was taken out of the instance's services."));
  }
  return {
    retained: found.flatMap(({ retained }) => retained),
    warnings: found.flatMap(({ warnings }) => warnings),
  };
}

async function remainsIn(one: Listed, services: Services): Promise<Remains> {
  const { name, location } = one;
  const kind = location && services.kindOf(location);
  if (!location || !kind?.count) return uncounted(one, `Kind ${one.kind} gives no count.`);
  const task = services.taskOf(name);
  task.signal = AbortSignal.any([task.signal, AbortSignal.timeout(PATIENCE_MS)]);
  try {
    const count = await kind.count(task, location);
    const unlisted = (await kind.countUnlisted?.(task, location)) ?? [];
    const retained = [
      ...(count > 0 ? [entryOf(one, count)] : []),
      ...unlisted.map(({ table, count }) => ({ ...entryOf(one, count), table })),
    ];
    return { retained, warnings: [] };
  } catch (error) {
    return uncounted(one, error instanceof Failure ? error.message : 'It gave no answer in time.');
  }
}

function entryOf({ name, kind }: Listed, count: number | undefined): Retained {
  const reason = count === undefined ? 'service_uncounted' : 'service';
  return { collection: name, count: count ?? 0, reason, service: name, kind };
}

function uncounted(one: Listed, why: string): Remains {
  const message = `Service ${one.name} may still hold data of the tenant, and was not counted. ${why}`;
  return {
    retained: [entryOf(one, undefined)],
    warnings: [{ code: 'service_uncounted', message }],
  };
}

export function withServices(
  report: Report,
  services: ServiceReport[],
  more: Warning[] = [],
): Report {
  const warnings = [...report.warnings, ...more];
  if (services.length === 0) return { ...report, warnings };
  return { ...report, warnings, services: [mongoReportOf(report), ...services] };
}

/** A delete's receipt, or its forecast. */
export function receiptWith(report: Report, erased: ServiceReport[], remains: Remains): Report {
  const receipt = withServices(report, erased, remains.warnings);
  const ownedSomething = erased.some(({ items }) => items > 0);
  return {
    ...receipt,
    retained: [...(report.retained ?? []), ...remains.retained],
    warnings: receipt.warnings.filter(
      ({ code }) => code !== 'nothing_to_delete' || !ownedSomething,
    ),
  };
}
