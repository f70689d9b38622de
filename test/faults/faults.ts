// Each fault: where it can strike, how it is struck, the proof that it hit, and what is promised.
import { randomUUID } from 'node:crypto';
import type { Cell } from './cell.js';
import { eventually, patiently } from './patience.js';
import type { Rig } from './rig.js';

export interface Fault {
  /** Faults that need the same servers share a rig. */
  rig: 'shared' | 'relay' | 'own';
  /** A step gets one cell for each list, at the first of those moments that it has. */
  moments: string[][];
  /** The default is every step but the request. */
  strikes?(step: string, isReversible: boolean): boolean;
  /** Strikes all the parked cells at once. `each` acts for every cell, and fails only that cell. */
  strike(rig: Rig, each: (act: (cell: Cell) => unknown) => Promise<void>): Promise<void>;
  expectHit(cell: Cell): void | Promise<void>;
  /** The default is that the job ends as it would have without the fault. */
  outcome?(cell: Cell): object | undefined | Promise<object | undefined>;
  /** Whether it may use up some of a step's attempts. */
  countsAsFailure?: boolean;
}

const INSIDE = ['write', 'pack', 'call', 'stage', 'define', 'lease', 'done', 'recorded'];
const IN_MONGODB = ['write', 'define', 'journal', 'lease', 'read'];
const MIDWAY = ['later_write'];

/** Runs the settle schedule now, and now and then, until `settling` is over. */
async function settle(rig: Rig, settling: Promise<void>) {
  const trigger = () =>
    rig
      .schedule('settle')
      .trigger('SKIP')
      .catch(() => {});
  const timer = setInterval(trigger, 10_000);
  await Promise.all([trigger(), settling]).finally(() => clearInterval(timer));
}

/** The worker sleeps through whatever `meanwhile` and another worker do, and then goes on. */
async function freeze(rig: Rig, each, meanwhile: (cell: Cell) => unknown = () => {}) {
  const sleeper = rig.worker;
  sleeper.signal('SIGSTOP');
  await Promise.all([each(meanwhile), rig.startService('worker')]);
  await each((cell) => cell.settled());
  sleeper.release();
  sleeper.signal('SIGCONT');
  await each((cell) => patiently(() => cell.seen.wentOn && !sleeper.running.get(cell.jobId)));
  await sleeper.kill();
}

async function cancel(cell: Cell) {
  // A busy Temporal may take a cancel and yet answer too late.
  let mayBeTaken = false;
  cell.notes.cancel = await patiently(async () => {
    const { status, body } = await cell.steer('cancel');
    if (status === 503) return void (mayBeTaken = !cell.isUndo);
    return status === 202 || (mayBeTaken && body.code === 'job_being_undone')
      ? 'accepted'
      : body.code;
  });
}

async function expectCancelWasAnswered(cell: Cell) {
  const late = (await cell.mayHaveCommitted()) ? ['past_point_of_no_return', 'job_finished'] : [];
  const answers = cell.isUndo ? ['job_being_undone', 'job_finished'] : ['accepted', ...late];
  expect(answers).toContain(cell.notes.cancel);
}

const afterCancel = ({ notes }: Cell) =>
  notes.cancel === 'accepted' ? { status: 'cancelled', error: null } : undefined;

async function expectNewRun({ workflow, notes }: Cell) {
  const { runId } = await workflow.describe();
  expect(runId).not.toBe(notes.runId);
}

export const FAULTS: Record<string, Fault> = {
  kill: {
    rig: 'shared',
    moments: [INSIDE, MIDWAY, ['done']],
    async strike(rig) {
      await rig.worker.kill();
      await rig.startService('worker');
    },
    expectHit: ({ seen }) => patiently(() => seen.reruns > 0),
  },

  freeze_retry: {
    rig: 'shared',
    moments: [INSIDE, MIDWAY],
    strike: freeze,
    async expectHit(cell) {
      await patiently(() => cell.seen.reruns > 0 && cell.seen.wentOn);
      if (cell.place.step.startsWith('slice of '))
        expect(await cell.story()).toMatch(/Slice .* was cut off/);
    },
    countsAsFailure: true,
  },

  freeze_undo: {
    rig: 'shared',
    moments: [INSIDE, MIDWAY],
    strikes: (_, isReversible) => isReversible,
    strike: (rig, each) => freeze(rig, each, cancel),
    expectHit: ({ seen, notes }) => expect([notes.cancel, seen.wentOn]).toEqual(['accepted', true]),
    outcome: afterCancel,
  },

  drop: {
    rig: 'relay',
    moments: [IN_MONGODB, MIDWAY],
    async strike(rig) {
      rig.own.relay.dropAtNextReply();
      rig.worker.release();
    },
    expectHit: ({ seen }) => expect(seen.error).toMatch(/Network|PoolCleared/),
    countsAsFailure: true,
  },

  stepdown: {
    rig: 'own',
    moments: [IN_MONGODB, MIDWAY],
    async strike(rig) {
      const elected = await rig.own.replicaSet.stepDown();
      rig.worker.release();
      await elected();
    },
    expectHit: ({ seen }) => expect(seen.error).toMatch(/^Mongo/),
    countsAsFailure: true,
  },

  postgres: {
    rig: 'own',
    moments: [[...INSIDE.slice(0, -1), 'start'], MIDWAY],
    async strike(rig, each) {
      await rig.own.postgres.stop();
      rig.worker.release();
      await each(({ seen }) => patiently(() => seen.postgresAway || seen.ended));
      await rig.own.postgres.start();
    },
    expectHit: ({ seen }) => expect(seen.postgresAway || seen.ended).toBe(true),
  },

  temporal: {
    rig: 'own',
    moments: [INSIDE, MIDWAY],
    async strike(rig, each) {
      await rig.own.temporal.stop();
      rig.worker.release();
      await each(({ seen }) => patiently(() => seen.ended));
      await rig.own.temporal.start();
    },
    expectHit: ({ seen }) => expect(seen.ended).toBe(true),
  },

  api: {
    rig: 'relay',
    moments: [['start']],
    strikes: (step) => step === 'request',
    async strike(rig, each) {
      await rig.api.kill();
      await rig.startService('api');
      await each(async (cell) => {
        cell.notes.status = (await cell.job()).status;
        await expect(cell.workflow.describe()).rejects.toThrow(/not found/);
      });
      await settle(
        rig,
        each((cell) => eventually(() => cell.workflow.describe())),
      );
    },
    expectHit: ({ notes }) => expect(notes.status).toBe('queued'),
  },

  full_store: {
    rig: 'relay',
    moments: [['stage'], ['pack']],
    async strike(rig, each) {
      rig.worker.send({ storeIsFull: true, release: true });
      await each(async (cell) => {
        await cell.settled();
        cell.notes.job = await cell.job();
      });
      rig.worker.send({ storeIsFull: false });
      await each(async (cell) => {
        if (cell.notes.job.status !== 'blocked') return;
        const answer = await patiently(async () => {
          const { status } = await cell.steer('retry');
          return status !== 503 && status;
        });
        expect(answer).toBe(202);
        await patiently(async () => (await rig.statusOf(cell.jobId)) !== 'blocked');
      });
    },
    async expectHit(cell) {
      expect(cell.notes.job).toMatchObject({
        status: (await cell.mayHaveCommitted()) ? 'blocked' : 'failed',
        step: cell.place.step.replace('slice of ', ''),
        error: { code: 'archive_store_full' },
      });
    },
    outcome: ({ notes }) => (notes.job.status === 'failed' ? { status: 'failed' } : undefined),
    countsAsFailure: true,
  },

  cancel: {
    rig: 'relay',
    moments: [INSIDE, MIDWAY],
    async strike(rig, each) {
      await each(cancel);
      rig.worker.release();
    },
    expectHit: expectCancelWasAnswered,
    outcome: afterCancel,
  },

  terminate: {
    rig: 'relay',
    moments: [INSIDE, MIDWAY],
    async strike(rig, each) {
      await each(async ({ workflow, notes, jobId }) => {
        const query = 'SELECT course, finished_at AS "finishedAt" FROM jobs WHERE id = $1';
        Object.assign(notes, ...(await rig.rows(query, jobId)));
        notes.runId = (await workflow.describe()).runId;
        await workflow.terminate();
      });
      // The old attempts wait until the new runs have begun, and then compete with them.
      await settle(
        rig,
        each((cell) => cell.notes.finishedAt || eventually(() => expectNewRun(cell))),
      );
      rig.worker.release();
    },
    async expectHit({ rig, jobId, notes }) {
      const { status } = await rig.temporal.workflow.getHandle(jobId, notes.runId).describe();
      expect(status.name).toBe('TERMINATED');
    },
    outcome: ({ notes }) =>
      notes.course === 'reversible'
        ? { status: 'failed', error: { code: 'terminated' } }
        : undefined,
    countsAsFailure: true,
  },

  reset: {
    rig: 'relay',
    moments: [INSIDE, MIDWAY],
    async strike(rig, each) {
      await each(async ({ workflow, notes, jobId }) => {
        notes.runId = (await workflow.describe()).runId;
        // Back to the middle of its history, so the new run believes in an old state of the job.
        const { events } = await workflow.fetchHistory();
        const tasks = events.filter((event) => event.workflowTaskCompletedEventAttributes);
        await rig.temporal.workflowService.resetWorkflowExecution({
          namespace: 'default',
          workflowExecution: { workflowId: jobId },
          workflowTaskFinishEventId: tasks[tasks.length >> 1].eventId,
          requestId: randomUUID(),
          reason: 'a test',
        });
      });
      rig.worker.release();
    },
    expectHit: expectNewRun,
    countsAsFailure: true,
  },
};
