import { Webhook } from 'standardwebhooks';
import { StandIn } from '../../src/dev/stand-ins/stand-in.js';
import { appendEvent } from '../../src/store/events.js';
import { afterTestFile } from '../support/cleanup.js';
import { ControlPlane } from '../support/control-plane.js';
import { waitUntil } from '../support/wait.js';
import { addLargeTenant, CLONE, cloneRequest, injectedFailure } from './jobs.js';

const SECRET = `whsec_${Buffer.from('a secret for the webhooks').toString('base64')}`;

class Receiver extends StandIn {
  protected readonly standsInFor = "somebody's webhook";

  protected answer() {
    return { status: 200 };
  }

  delivered(subject: string) {
    return this.calls.filter(({ status, body }) => status === 200 && body.subject === subject);
  }
}

let plane;
let source;
let steady: Receiver;
let shaky: Receiver;

beforeAll(async () => {
  [steady, shaky] = await Promise.all([new Receiver().start(), new Receiver().start()]);
  afterTestFile(() => Promise.all([steady.stop(), shaky.stop()]));
  const env = {
    TENANTFLOW_WEBHOOK_URLS: `${steady.url}/hook?key=hidden, ${shaky.url}`,
    TENANTFLOW_WEBHOOK_SECRET: SECRET,
  };
  plane = await ControlPlane.start({ env });
  source = await addLargeTenant(plane, 3);
});

test('every outcome is logged, and delivered as a signed CloudEvent', async () => {
  const succeeded = await plane.run(CLONE, cloneRequest(source));
  plane.traps.before('importTenant', injectedFailure);
  const failed = await plane.run(CLONE, cloneRequest(source), 'failed');
  plane.traps.before('importTenant', injectedFailure);
  const held = await plane.run(CLONE, cloneRequest(source, { onFailure: 'hold' }), 'blocked');
  await plane.post(`/jobs/${held.id}/cancel`);
  await plane.waitFor(held, 'cancelled');

  const events = await plane.get('/events');
  expect(events).toMatchObject([
    {
      specversion: '1.0',
      type: 'tenantflow.job.succeeded.v1',
      subject: succeeded.id,
      data: { jobId: succeeded.id, createdTenantId: succeeded.createdTenantId },
    },
    { type: 'tenantflow.job.failed.v1', subject: failed.id, data: { error: { code: 'injected' } } },
    { type: 'tenantflow.job.blocked.v1', subject: held.id },
    { type: 'tenantflow.job.cancelled.v1', subject: held.id },
  ]);
  expect(await plane.get(`/events?after=${events[1].id}`)).toEqual(events.slice(2));

  await waitUntil(() => steady.calls.length === events.length);
  const verified = steady.calls.map(({ body, headers }) =>
    new Webhook(SECRET).verify(JSON.stringify(body), headers),
  );
  expect(verified).toEqual(expect.arrayContaining(events));
  const delivery = { id: `event-${events[0].id}-${succeeded.id}` };
  expect(await plane.historyOf(delivery)).not.toContain('hidden');
});

test('a webhook that hangs and fails delays nothing, and gets the event in the end', async () => {
  const request = cloneRequest(source);
  const when = ({ body }) => body.data.createdTenantCode === request.targetTenantCode;
  const hold = shaky.holdNext({ when });
  shaky.failNext(500, { when });
  const job = await plane.run(CLONE, request);
  await hold.reached;
  await plane.temporal.workflow.getHandle(job.id).result();
  await waitUntil(() => steady.delivered(job.id).length === 1);

  hold.release(503);
  await waitUntil(() => shaky.delivered(job.id).length === 1);
  const attempts = shaky.calls.filter(when);
  expect(attempts.map(({ status }) => status)).toEqual([503, 500, 200]);
  expect(new Set(attempts.map(({ headers }) => headers['webhook-id'])).size).toBe(1);
  expect(steady.delivered(job.id)).toHaveLength(1);
});

test('an event whose worker died before handing it on is sent by the settle schedule', async () => {
  const subject = `left-behind-${plane.env.TENANTFLOW_TASK_QUEUE}`;
  await appendEvent(plane.pool, 'tenantflow.job.failed.v1', subject, {});
  await plane.schedule('settle').trigger();
  await waitUntil(
    () => steady.delivered(subject).length > 0 && shaky.delivered(subject).length > 0,
  );
  expect(steady.delivered(subject)).toHaveLength(1);
});
