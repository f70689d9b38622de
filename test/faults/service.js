// The built API or worker, as a process that asks the test where to stop.
import { once } from 'node:events';
import { readSettings } from '../../dist/runtime/settings.js';
import { reach, store, watcher, wrap } from './moments.js';

const replies = new Map();
/** The running activities that were ordered to park, whether they have come that far or not. */
const stops = new Set();
let questions = 0;

process.on('disconnect', () => process.exit());
process.on('message', ({ replyTo, orders, release, storeIsFull }) => {
  if (replyTo) replies.get(replyTo)(orders);
  if (storeIsFull !== undefined) store.isFull = storeIsFull;
  for (const stop of stops) if (release === true || release === stop.jobId) stop.lift();
});

/** A slice may come to its moment only after the release. It must not wait for another. */
function newStop(jobId, moment) {
  const stop = { jobId, moment };
  stop.lifted = new Promise((resolve) => {
    stop.lift = () => {
      stop.moment = undefined;
      resolve();
    };
  });
  stops.add(stop);
  return stop;
}

/** Runs one activity as the test orders: to its end, or up to a moment where it waits. */
async function watch(call, run, heartbeat = () => {}) {
  const tell = (event, more) => process.send({ event, ...call, ...more });
  const whileBeating = (promise) => {
    const timer = setInterval(heartbeat, 500);
    return promise.finally(() => clearInterval(timer));
  };
  const id = ++questions;
  const ordered = new Promise((resolve) => {
    replies.set(id, ({ parkAt, fail }) => resolve({ stop: newStop(call.jobId, parkAt), fail }));
  });
  tell('started', { id });
  const { stop, fail } = await whileBeating(ordered);

  const moments = new Set();
  const current = {
    isParked: false,
    notePostgresAway: () => tell('postgres_away'),
    async reach(moment, action) {
      moments.add(moment);
      if (moment !== stop.moment) return action(false);
      stop.moment = undefined;
      tell('parked');
      current.isParked = true;
      await whileBeating(stop.lifted);
      current.isParked = false;
      try {
        const result = await action(true);
        tell('went_on');
        return result;
      } catch (error) {
        tell('went_on', { error: error.name });
        throw error;
      }
    },
  };
  try {
    return await watcher.run(current, async () => {
      const result = await reach('start', () => run(fail));
      return reach('recorded', () => result);
    });
  } finally {
    stops.delete(stop);
    tell('ended', { moments: [...moments] });
  }
}

async function serveApi(settings) {
  const { Temporal } = await import('../../dist/jobs/temporal.js');
  wrap(Temporal.prototype, 'startJob', (start, job, ...rest) =>
    watch({ jobId: job.id, step: 'request' }, () => start(job, ...rest)),
  );
  return (await import('../../dist/api/server.js')).startApi(settings);
}

async function serveWorker(settings) {
  const { ApplicationFailure } = await import('@temporalio/common');
  const { StepWork } = await import('../../dist/activities/saga/step-work.js');
  wrap(StepWork.prototype, 'run', (run, body) =>
    run(async () => {
      const outcome = await body();
      return reach('done', () => outcome);
    }),
  );
  // Dozens of jobs that wait would otherwise use a whole core to ask for news and to beat.
  if (process.env.QUIET_WHEN_PARKED) {
    wrap(StepWork.prototype, 'sync', async (sync) => watcher.getStore()?.isParked || sync());
  }
  const beatLess = (context) => {
    let sentAt = Date.now();
    wrap(context, 'heartbeat', (beat, details) => {
      if (Date.now() - sentAt < settings.heartbeatTimeoutMs / 6) return;
      sentAt = Date.now();
      beat(details);
    });
  };
  const interceptor = (context) => ({
    inbound: {
      execute(input, next) {
        const { activityType: activity } = context.info;
        const { jobId, step, share } = Object(input.args[0]);
        const name = activity === 'openJob' ? 'open' : activity !== 'failStep' && step;
        if (!jobId || !name) return next(input);
        beatLess(context);
        const run = (fail) => {
          if (fail) throw ApplicationFailure.nonRetryable('Broken by the test.', 'injected');
          return next(input);
        };
        return watch({ jobId, step: share ? `slice of ${name}` : name }, run, () =>
          context.heartbeat(),
        );
      },
    },
  });
  const { startWorker } = await import('../../dist/worker.js');
  return startWorker(settings, { interceptors: { activity: [interceptor] } });
}

const serve = { api: serveApi, worker: serveWorker }[process.argv[2]];
const service = await serve(readSettings(process.env));
process.send({ event: 'ready', url: service.url });
await Promise.race([once(process, 'disconnect'), service.stopped ?? new Promise(() => {})]);
process.exit(1);
