import { LATENCY_LIMIT_MS, type Change, type ContractCondition } from '../client/evolution.js';

const DAY_MS = 86_400_000;

type Recorded = Pick<Change, 'compatibilityDays' | 'rolledOutAt' | 'confirmation' | 'rehearsal'>;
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
  const peak = `with a peak of ${rehearsal.peakMs} ms`;
  return rehearsal.passed
    ? met(`A load rehearsal passed, ${peak}.`)
    : unmet(`The load rehearsal failed, ${peak}. The limit is ${LATENCY_LIMIT_MS} ms.`);
}
