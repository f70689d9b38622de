import { Webhook } from 'standardwebhooks';
import { StandIn } from '../../src/dev/stand-ins/stand-in.js';
import { readSettings } from '../../src/runtime/settings.js';
import { warnOfShortSecrets } from '../../src/services/webhooks.js';
import { appendEvent, listEvents } from '../../src/store/events.js';
import { openPostgres } from '../../src/store/postgres.js';
import { afterTestFile } from '../support/cleanup.js';
import { ControlPlane } from '../support/control-plane.js';
import { newPostgresDatabase } from '../support/databases.js';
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

const NEXT_SECRET = `whsec_${Buffer.from('the secret that replaces it').toString('base64')}`;

let plane;
let source;
let steady: Receiver;
let shaky: Receiver;

beforeAll(async () => {
  [steady, shaky] = await Promise.all([new Receiver().start(), new Receiver().start()]);
  afterTestFile(() => Promise.all([steady.stop(), shaky.stop()]));
  const env = {
    TENANTFLOW_WEBHOOK_URLS: `${steady.url}/hook?key=hidden, ${shaky.url}`,
    TENANTFLOW_WEBHOOK_SECRET: `${NEXT_SECRET} ${SECRET}`,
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
    { type: 'tenant.org.provisioned.v1', subject: succeeded.createdTenantId },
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
  for (const secret of [SECRET, NEXT_SECRET]) {
    const verified = steady.calls.map(({ body, headers }) =>
      new Webhook(secret).verify(JSON.stringify(body), headers),
    );
    expect(verified).toEqual(expect.arrayContaining(events));
  }
  const delivery = { id: `event-${events[1].id}-${succeeded.id}` };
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

test("another installation's first event has the same id, but its own source", async () => {
  const pool = await openPostgres(await newPostgresDatabase());
  afterTestFile(() => pool.end());
  await appendEvent(pool, 'tenantflow.job.failed.v1', 'theirs', {});
  const [theirs] = (await listEvents(pool, {})).items;
  const [ours] = await plane.get('/events');
  expect(theirs.id).toBe(ours.id);
  expect(theirs.source).not.toBe(ours.source);
  const [{ headers }] = steady.delivered(ours.subject);
  expect(`/tenantflow/${headers['webhook-id']}`).toBe(`${ours.source}-${ours.id}`);
});

test.each([
  ['x', 1],
  [`${SECRET},whsec_eA==`, 1],
  [SECRET, 0],
  ['plain text, with a comma and spaces', 0],
])('the secret %j draws %i warning(s)', (secret, count) => {
  const { webhooks } = readSettings({ ...plane.env, TENANTFLOW_WEBHOOK_SECRET: secret });
  const warnings = [];
  warnOfShortSecrets(webhooks.secrets, { warn: (text) => warnings.push(text) });
  expect(warnings).toHaveLength(count);
});
