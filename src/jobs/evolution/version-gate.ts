// Answers whether the data is ready for a version. Stored progress may be old, and knows only
// registered tenants, so workers first count again wherever the answer depends on it.
import { setTimeout as sleep } from 'node:timers/promises';
import type { VersionCheck } from '../../client/evolution.js';
import { barriersOf, gate, type Standing } from '../../evolution/gate.js';
import { hasVersion } from '../../evolution/shape/decide.js';
import { isBelow, standingAt } from '../../evolution/versions.js';
import type { Warning } from '../../report.js';
import { listMigrations } from '../../store/background-migrations.js';
import { successorOf } from '../../store/instances.js';
import type { Sql } from '../../store/postgres.js';
import { askForRecount, markOverdue, readRecounts } from '../../store/recounts.js';
import type { Counted, Question, Recount } from '../../store/recounts.js';
import { missingCollectionWarnings, namesToLookFor } from './missing-collections.js';
import { MigrationView } from './views.js';
import { WorkPlan } from './work-plan.js';

const POLL_MS = 50;
const SHORT_WAIT_MS = 6000;
const LONG_WAIT_MS = 20_000;
const READ_ONLY = ['42501', '25006'];

interface Asked extends Question {
  /** The instance is not yet on that side of the migration, so old counts are not enough. */
  isCrossing?: boolean;
  /** Absent where Postgres may only be read. */
  recount?: Recount;
}

export async function checkVersion(
  sql: Sql,
  to: string,
  askedFor?: string,
): Promise<Required<VersionCheck>> {
  const instanceId = askedFor && (await successorOf(sql, askedFor));
  const migrations = [];
  for (const record of (await listMigrations(sql)).items) {
    const workPlan = new WorkPlan(record);
    const view = await MigrationView.of(sql, record);
    const instanceIds = workPlan.concerned.filter((id) => !instanceId || id === instanceId);
    const counts = instanceIds.flatMap((id) => countFor(workPlan, view.standing(id), id, to) ?? []);
    const names = await namesToLookFor(sql, workPlan);
    migrations.push({ workPlan, view, instanceIds, counts, names });
  }
  await ask(
    sql,
    migrations.flatMap(({ counts, names }) => [...counts, ...names]),
  );

  const standings: Standing[] = [];
  const warnings: Required<VersionCheck>['warnings'] = [];
  for (const { workPlan, view, instanceIds, counts } of migrations) {
    const found = await missingCollectionWarnings(sql, workPlan);
    const each = instanceIds.map((id) => {
      const asked = counts.find((one) => one.instanceId === id);
      return asked ? withRecount(view.standing(id), workPlan, asked, found) : view.standing(id);
    });
    standings.push({
      definition: workPlan.record.definition,
      unfinished: each.some(({ unfinished }) => unfinished),
      begun: each.some(({ begun }) => begun),
      contracted: each.some(({ contracted }) => contracted),
      findings: each.flatMap(({ findings = [] }) => findings),
    });
    warnings.push(...found.map((warning) => ({ id: workPlan.id, ...warning })));
  }
  return { ...gate(standings, to), warnings };
}

/** The count that could change the answer for this instance, if there is one. */
function countFor(
  workPlan: WorkPlan,
  stored: Standing,
  instanceId: string,
  to: string,
): Asked | undefined {
  if (workPlan.goal === 'contract') return undefined;
  const barrier = barriersOf({ ...stored, unfinished: true, begun: true }).find(
    ({ blocks, version }) => isBelow(to, version) === (blocks === 'downgrade'),
  );
  if (!barrier) return undefined;
  const { appVersion } = workPlan.record.instances.find(({ id }) => id === instanceId)!;
  const standing = standingAt(appVersion, stored.definition);
  const about = { migrationId: workPlan.id, instanceId };
  if (barrier.blocks === 'upgrade')
    return { ...about, question: 'up', isCrossing: standing !== 'past' };
  // Where it never ran, what looks like the new shape is the application's own.
  if (!workPlan.watched.includes(instanceId) && !stored.begun) return undefined;
  return {
    ...about,
    question: 'down',
    isCrossing: hasVersion(appVersion) && standing !== 'before',
  };
}

/** Gives each its recount, as far as that has come when the wait is over. */
async function ask(sql: Sql, all: Asked[]): Promise<void> {
  const ids: string[] = [];
  try {
    for (const asked of all) ids.push(await askForRecount(sql, asked));
  } catch (error) {
    if (READ_ONLY.includes((error as { code: string }).code)) return;
    throw error;
  }
  const began = Date.now();
  const isAwaited = ({ isCrossing, recount }: Asked): boolean =>
    recount?.answer === null &&
    Date.now() - began < (isCrossing && recount.isTaken ? LONG_WAIT_MS : SHORT_WAIT_MS);
  while (all.length > 0) {
    const recounts = new Map((await readRecounts(sql, ids)).map((one) => [one.id, one]));
    all.forEach((asked, index) => (asked.recount = recounts.get(ids[index]!)));
    if (!all.some(isAwaited)) return markOverdue(sql, ids);
    await sleep(POLL_MS);
  }
}

function withRecount(
  stored: Standing,
  workPlan: WorkPlan,
  { instanceId, question, isCrossing, recount }: Asked,
  warnings: Warning[],
): Standing {
  const { name } = workPlan.record.instances.find(({ id }) => id === instanceId)!;
  const shut = (finding: string): Standing => ({
    ...stored,
    [question === 'up' ? 'unfinished' : 'begun']: true,
    findings: [`On instance ${name}, ${finding}.`],
  });
  const answer = recount?.answer;
  if (answer?.outcome !== 'counted') {
    const why = whyNotCounted(recount);
    // Waiting would never bring these two an answer.
    if (isCrossing && recount && answer?.outcome !== 'undefined') return shut(why);
    const message = `${workPlan.id} is judged by its last counts. On instance ${name}, ${why}.`;
    warnings.push({ code: 'not_counted', message });
    return stored;
  }
  if (answer.behind > 0) return shut(describeBehind(answer, question));
  const isSettled =
    question === 'up' && workPlan.goal === 'up' && workPlan.watched.includes(instanceId);
  return isSettled ? { ...stored, unfinished: false } : stored;
}

function whyNotCounted(recount: Recount | undefined): string {
  if (!recount) return 'no count could be asked for, since Postgres may only be read';
  if (recount.answer?.outcome === 'undefined') return 'no worker has its definition';
  if (recount.answer) return "the count failed: see the migration's errors and the worker's log";
  return recount.isTaken ? 'the count is still running: ask again' : 'no worker took the count';
}

function describeBehind({ behind, tenants }: Counted, question: Question['question']): string {
  const codes = tenants.map(({ code, isRegistered, lacksRecord }) => {
    if (lacksRecord)
      return `${code} (no tenant record: register the code by POST /tenants, or erase its documents with tenant-delete)`;
    return isRegistered ? code : `${code} (not registered: discover or register it)`;
  });
  if (codes.length > 0 && behind > codes.length) codes.push(`${behind - codes.length} more`);
  const whose = codes.length > 0 ? ` in the data of ${codes.join(', ')}` : '';
  return `a fresh count finds the ${question === 'up' ? 'old' : 'new'} shape${whose}`;
}
