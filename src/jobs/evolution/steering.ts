import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { BackgroundMigrationChanges, ContractCondition } from '../../client/evolution.js';
import {
  countedCondition,
  recordedConditions,
  withComparison,
} from '../../evolution/contract-conditions.js';
import { listNames } from '../../evolution/differences.js';
import { Refusal } from '../../runtime/errors.js';
import {
  findMigration,
  lockMigration,
  saveSteering,
  type ChangeRecord,
  type MigrationRecord,
} from '../../store/background-migrations.js';
import { makeTargetsDue } from '../../store/background-targets.js';
import { firstRegistration } from '../../store/instances.js';
import { inTransaction, type Pool, type Sql } from '../../store/postgres.js';
import { Conflict, NotFound } from '../../store/refusals.js';
import type { Resources } from '../resources.js';
import { comparedOf } from './comparisons.js';
import { MigrationView, recordedOf } from './views.js';
import { WorkPlan } from './work-plan.js';
import { wake } from './workflows.js';

const COUNT_WAIT_MS = 20_000;
const POLL_MS = 100;
const CLOCK_SKEW_MS = 60_000;

type Edit = (record: MigrationRecord, sql: Sql) => void | Promise<void>;

export async function getMigration(sql: Sql, id: string): Promise<MigrationRecord> {
  const record = await findMigration(sql, id);
  if (!record) throw new NotFound('migration', id);
  return record;
}

export async function getChange(sql: Sql, id: string): Promise<MigrationRecord> {
  const record = await findMigration(sql, id);
  if (record?.definition.kind !== 'change') throw new NotFound('change', id);
  return record;
}

/** Edits what operators and a change's workflow decide, under the migration's lock. */
export function editMigration(pool: Pool, id: string, edit: Edit): Promise<MigrationRecord> {
  return inTransaction(pool, async (sql) => {
    const record = await lockMigration(sql, id);
    if (!record) throw new NotFound('migration', id);
    await edit(record, sql);
    await saveSteering(sql, record);
    return record;
  });
}

export function steerMigration(
  resources: Resources,
  id: string,
  { applyReverse, paused, pace, ...flatPace }: BackgroundMigrationChanges,
  by: string,
): Promise<MigrationRecord> {
  return steer(resources, id, async (record, sql) => {
    record.pace = { ...record.pace, ...flatPace, ...pace };
    if (applyReverse !== undefined) turn(record, applyReverse);
    if (paused !== undefined)
      record.pauseReason = paused ? (record.pauseReason ?? `Paused by ${by}.`) : null;
    if (paused === false) await makeTargetsDue(sql, id);
  });
}

export async function startChange(
  resources: Resources,
  id: string,
  days?: number,
): Promise<MigrationRecord> {
  await getChange(resources.pool, id);
  return steer(resources, id, (record) => {
    const least = recordedOf(record).compatibilityDays;
    if (days !== undefined && days < least) {
      throw new Refusal(
        'window_too_short',
        `The compatibility window of ${id} is ${least} days, and can only be lengthened.`,
      );
    }
    if (record.change && !record.applyReverse) {
      throw new Conflict('change_started', `The change ${id} has already been started.`);
    }
    if (new WorkPlan(record).concerned.length === 0) {
      throw new Conflict(
        'no_such_store',
        `No instance has the store that ${id} works on. Register it first.`,
      );
    }
    record.applyReverse = false;
    record.change = {
      phase: 'started',
      compatibilityDays: days ?? least,
      expanded: [],
      expandedAt: null,
      rolledOutAt: null,
      confirmation: null,
      rehearsal: null,
      countRequest: null,
      count: null,
      error: null,
    };
  });
}

export async function recordInChange(
  { pool }: Resources,
  id: string,
  facts: Partial<Pick<ChangeRecord, 'confirmation' | 'rehearsal'>>,
): Promise<MigrationRecord> {
  await getChange(pool, id);
  return editMigration(pool, id, (record) => void Object.assign(goingForward(record), facts));
}

/** No code can write both shapes before the new one exists, so the window cannot begin earlier. */
export async function recordRollout(
  { pool }: Resources,
  id: string,
  at: number,
): Promise<MigrationRecord> {
  if (at > Date.now() + CLOCK_SKEW_MS) {
    throw new Refusal(
      'invalid_request',
      '"at" is in the future. Record the rollout once it has ended.',
    );
  }
  await getChange(pool, id);
  return editMigration(pool, id, async (record, sql) => {
    const change = goingForward(record);
    if (!change.expandedAt && new WorkPlan(record).unexpanded.length > 0) {
      throw new Conflict('not_expanded', `Expand of ${id} has not ended. Roll out once it has.`);
    }
    if (change.expandedAt === null) change.expandedAt = new Date().toISOString();
    // Release 0.1.1 kept no time, but expand cannot have run before there was an instance.
    const earliest = change.expandedAt ?? (await firstRegistration(sql));
    if (at < Date.parse(earliest) - CLOCK_SKEW_MS) {
      throw new Refusal(
        'rollout_before_expand',
        `A rollout cannot be earlier than expand. Give a time from ${earliest} on.`,
      );
    }
    change.rolledOutAt = new Date(Math.max(at, Date.parse(earliest))).toISOString();
  });
}

export async function reverseChange(resources: Resources, id: string): Promise<MigrationRecord> {
  await getChange(resources.pool, id);
  return steer(resources, id, (record) => {
    turn(record, true);
    record.pauseReason = null;
  });
}

/**
 * A worker counts the old shape, and decides. If that takes long, the request stays open only when
 * nothing else stands in its way.
 */
export async function askForContract(
  resources: Resources,
  id: string,
  acceptedBy: string | null,
): Promise<MigrationRecord> {
  const { pool } = resources;
  let record = await getChange(pool, id);
  if (record.change?.phase === 'contracting' && acceptedBy) {
    // The last look before a removal may have found differences.
    return steer(resources, id, async (now, sql) => {
      if (now.change) now.change.differencesAcceptedBy = acceptedBy;
      await makeTargetsDue(sql, id);
    });
  }
  if (record.change && record.change.phase !== 'started') return record;
  record = await steer(resources, id, (now) => requestCount(goingForward(now), acceptedBy));
  const deadline = Date.now() + COUNT_WAIT_MS;
  while (record.change?.countRequest && Date.now() < deadline) {
    await sleep(POLL_MS);
    record = await getChange(pool, id);
  }
  if (record.change?.phase !== 'started') return record;

  const change = goingForward(record);
  const recorded = recordedConditions(recordedOf(record));
  if (!change.countRequest) {
    const counted = countedCondition(change.count?.remaining ?? null);
    throw refusal([withComparison(counted, comparedOf(change)), ...recorded], change);
  }
  if (recorded.every(({ met }) => met)) return record;
  await editMigration(pool, id, ({ change }) => {
    if (change) change.countRequest = null;
  });
  throw refusal((await MigrationView.of(pool, record)).asChange().conditions, change);
}

/** An acceptance holds for its own request only. */
function requestCount(change: ChangeRecord, acceptedBy: string | null): void {
  if (change.countRequest && Boolean(change.differencesAcceptedBy) === Boolean(acceptedBy)) return;
  change.countRequest = randomUUID();
  change.differencesAcceptedBy = acceptedBy;
  if (!acceptedBy) change.comparisons = {};
}

async function steer(resources: Resources, id: string, edit: Edit): Promise<MigrationRecord> {
  const record = await editMigration(resources.pool, id, edit);
  await wake(resources, record);
  return record;
}

function turn(record: MigrationRecord, applyReverse: boolean): void {
  if (applyReverse && record.definition.kind === 'change') {
    // What was true of the first rollout says nothing about the next.
    const forgotten = { rolledOutAt: null, confirmation: null, countRequest: null, count: null };
    const uncompared = { comparisons: {}, differencesAcceptedBy: null };
    Object.assign(uncontracted(record), forgotten, uncompared);
  }
  record.applyReverse = applyReverse;
}

function uncontracted({ definition: { id }, change }: MigrationRecord): ChangeRecord {
  if (!change) throw new Conflict('change_not_started', `The change ${id} has not been started.`);
  if (change.phase === 'started') return change;
  throw new Conflict('change_contracted', `Contract of ${id} has begun, and there is no way back.`);
}

function goingForward(record: MigrationRecord): ChangeRecord {
  const change = uncontracted(record);
  if (!record.applyReverse) return change;
  throw new Conflict(
    'change_reversed',
    `The change ${record.definition.id} is reversed. Start it again first.`,
  );
}

function refusal(conditions: ContractCondition[], change: ChangeRecord): Conflict {
  const { differences, differencesAcceptedBy } = comparedOf(change);
  const names = differencesAcceptedBy ? [] : (differences?.records ?? []).map(({ name }) => name);
  const named = listNames({ count: differences?.count ?? 0, names });
  const reasons = conditions
    .filter(({ met }) => !met)
    .flatMap(({ name, reason }) => (name === 'migrated' ? [reason, named] : [reason]));
  const parts = ['Contract is refused.', ...reasons, change.error];
  return new Conflict('contract_refused', parts.filter(Boolean).join(' '));
}
