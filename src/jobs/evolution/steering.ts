import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { BackgroundMigrationChanges, ContractCondition } from '../../client/evolution.js';
import { countedCondition, recordedConditions } from '../../evolution/contract-conditions.js';
import { Refusal } from '../../runtime/errors.js';
import {
  findMigration,
  lockMigration,
  saveSteering,
  type ChangeRecord,
  type MigrationRecord,
} from '../../store/background-migrations.js';
import { makeTargetsDue } from '../../store/background-targets.js';
import { inTransaction, type Pool, type Sql } from '../../store/postgres.js';
import { Conflict, NotFound } from '../../store/refusals.js';
import type { Resources } from '../resources.js';
import { MigrationView, recordedOf } from './views.js';
import { WorkPlan } from './work-plan.js';
import { wake } from './workflows.js';

const COUNT_WAIT_MS = 20_000;
const POLL_MS = 100;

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
  facts: Partial<Pick<ChangeRecord, 'rolledOutAt' | 'confirmation' | 'rehearsal'>>,
): Promise<MigrationRecord> {
  await getChange(pool, id);
  return editMigration(pool, id, (record) => void Object.assign(goingForward(record), facts));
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
export async function askForContract(resources: Resources, id: string): Promise<MigrationRecord> {
  const { pool } = resources;
  let record = await getChange(pool, id);
  if (record.change && record.change.phase !== 'started') return record;
  record = await steer(
    resources,
    id,
    (now) => void (goingForward(now).countRequest ??= randomUUID()),
  );
  const deadline = Date.now() + COUNT_WAIT_MS;
  while (record.change?.countRequest && Date.now() < deadline) {
    await sleep(POLL_MS);
    record = await getChange(pool, id);
  }
  if (record.change?.phase !== 'started') return record;

  const { countRequest, count, error } = goingForward(record);
  const recorded = recordedConditions(recordedOf(record));
  if (!countRequest)
    throw refusal([countedCondition(count?.remaining ?? null), ...recorded], error);
  if (recorded.every(({ met }) => met)) return record;
  await editMigration(pool, id, ({ change }) => {
    if (change) change.countRequest = null;
  });
  throw refusal((await MigrationView.of(pool, record)).asChange().conditions, error);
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
    Object.assign(uncontracted(record), forgotten);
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

function refusal(conditions: ContractCondition[], error: string | null): Conflict {
  const reasons = conditions.filter(({ met }) => !met).map(({ reason }) => reason);
  return new Conflict(
    'contract_refused',
    ['Contract is refused.', ...reasons, error ?? ''].join(' ').trim(),
  );
}
