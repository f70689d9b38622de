import {
  LATENCY_LIMIT_MS,
  LEAST_OPERATIONS,
  type Change,
  type ContractCondition,
  type RehearsalReport,
} from '../client/evolution.js';

const DAY_MS = 86_400_000;

export const DIFFERENCES_REMEDY =
  'If old code wrote only the old shape, correct the new value. If the new one is right, ' +
  'ask for contract with acceptDifferences.';

type Recorded = Pick<Change, 'compatibilityDays' | 'rolledOutAt' | 'confirmation' | 'rehearsal'>;
/** `uncompared` is for a definition that has no way to compare. */
export type Compared = Pick<Change, 'differences' | 'differencesAcceptedBy'> & {
  uncompared: boolean;
};
type Verdict = Omit<ContractCondition, 'name'>;

const met = (reason: string): Verdict => ({ met: true, reason });
const unmet = (reason: string): Verdict => ({ met: false, reason });

/** The three conditions that need no look at the data. */
export function recordedConditions(change: Recorded, now = Date.now()): ContractCondition[] {
  const { confirmation } = change;
  return [
    { name: 'window', ...windowOf(change, now) },
    {
      name: 'confirmation',
      ...(confirmation
        ? met(`${confirmation.by} confirmed that no code reads or writes the old shape.`)
        : unmet('No operator has confirmed that no code reads or writes the old shape.')),
    },
    { name: 'rehearsal', ...rehearsalOf(change) },
  ];
}

/** `remaining` is null if the count failed. */
export function countedCondition(remaining: number | null): ContractCondition {
  if (remaining === 0)
    return { name: 'migrated', ...met('A count found nothing in the old shape.') };
  const reason =
    remaining === null
      ? 'The old shape could not be counted.'
      : `A count found ${remaining} record(s) still in the old shape. It covers every instance, ` +
        'and data that no active tenant owns.';
  return { name: 'migrated', ...unmet(reason) };
}

/** A record whose new value is stale is not migrated either. */
export function withComparison(counted: ContractCondition, compared: Compared): ContractCondition {
  const { differences, differencesAcceptedBy: by, uncompared } = compared;
  const adding = (text: string): ContractCondition =>
    counted.met ? { ...counted, reason: `${counted.reason} ${text}` } : counted;
  if (by) return adding(`${by} accepted the new shape wherever the two differ.`);
  if (uncompared) return adding('The shapes were not compared: the change has no "differing".');
  if (!differences?.count) return counted;
  const found = `The two shapes differed in ${differences.count} record(s) at the last request for contract. ${DIFFERENCES_REMEDY}`;
  return { ...counted, ...unmet(counted.met ? found : `${counted.reason} ${found}`) };
}

export function passesRehearsal({ passed, errors, peakMs, operations }: RehearsalReport): boolean {
  return passed !== false && !errors && peakMs < LATENCY_LIMIT_MS && !isTooShort(operations);
}

function isTooShort(operations: number | undefined): boolean {
  return operations !== undefined && operations < LEAST_OPERATIONS;
}

function windowOf({ rolledOutAt, compatibilityDays: days }: Recorded, now: number): Verdict {
  const window = `The compatibility window of ${days} days`;
  if (!rolledOutAt) return unmet(`${window} has not begun: no rollout is recorded.`);
  const end = new Date(Date.parse(rolledOutAt) + days * DAY_MS);
  return now >= end.getTime()
    ? met(`${window} ended at ${end.toISOString()}.`)
    : unmet(`${window} lasts until ${end.toISOString()}.`);
}

function rehearsalOf({ rehearsal }: Recorded): Verdict {
  if (!rehearsal) return unmet('No load rehearsal is recorded.');
  const { peakMs, operations, passed } = rehearsal;
  const peak = `with a peak of ${peakMs} ms`;
  if (isTooShort(operations)) {
    return unmet(
      `The load rehearsal had only ${operations} operations. It needs ${LEAST_OPERATIONS} at least.`,
    );
  }
  if (!passed)
    return unmet(`The load rehearsal failed, ${peak}. The limit is ${LATENCY_LIMIT_MS} ms.`);
  return operations === undefined
    ? met(`A load rehearsal passed, ${peak}. Its number of operations was not given.`)
    : met(`A load rehearsal of ${operations} operations passed, ${peak}.`);
}
