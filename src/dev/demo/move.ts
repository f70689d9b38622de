import { setTimeout as sleep } from 'node:timers/promises';
import type { Job } from '../../client/job.js';
import { TenantflowClient } from '../../client/rest.js';
import { stepsTable } from '../../terminal/job.js';
import { count } from '../../terminal/text.js';
import type { Region } from '../samples/register.js';
import { BUSY_TENANT } from '../samples/tenants.js';
import { trafficTo, type Stack } from '../stack.js';
import { check } from './check.js';
import { followWithBar } from './follow.js';

const WRITES_PER_SECOND = 100;
const say = console.log;

export async function moveLiveTenant(stack: Stack, signal: AbortSignal): Promise<void> {
  say(
    `\n3. Move ${BUSY_TENANT} from eu to us, while it writes ${WRITES_PER_SECOND} times a second.\n`,
  );
  const api = new TenantflowClient({ url: stack.apiUrl, token: stack.tokens.operator, signal });
  const approver = new TenantflowClient({
    url: stack.apiUrl,
    token: stack.tokens.approver,
    signal,
  });
  const [tenant] = (await api.tenants.list({ code: BUSY_TENANT })).items;
  const us = stack.regions.find(({ name }) => name === 'us');
  const targetInstanceId = stack.instances.find(({ region }) => region === 'us')?.id;
  check(tenant && us && targetInstanceId, 'the sample tenants are missing');

  const traffic = trafficTo(stack.regions, WRITES_PER_SECOND).start();
  let job: Job;
  try {
    const request = { tenantId: tenant.id, targetInstanceId };
    say(`POST /api/v1/migrations/tenant-residency ${JSON.stringify(request, null, 2)}`);
    job = await api.jobs.waitFor((await api.start.move(request)).id);
    check(job.status === 'awaiting_approval', `the move is ${job.status}: ${job.error?.message}`);
    say(`POST /api/v1/jobs/${job.id}/approve, by a second person`);
    await approver.jobs.approve(job.id, { reason: 'The customer asked for it.' });
    job = await followWithBar(api, job.id);
    check(job.status === 'succeeded', `the move is ${job.status}: ${job.error?.message}`);
    while (traffic.outageMs === undefined && traffic.failed === 0)
      await sleep(20, null, { signal });
  } finally {
    await traffic.stop();
  }

  const report = await api.jobs.report(job.id);
  const { acknowledged, refused, failed, outageMs } = traffic;
  check(failed === 0 && outageMs !== undefined, `${failed} writes failed`);
  check(
    report?.checksums && report.checksums.source === report.checksums.target,
    'the checksums differ',
  );
  const views = await viewsIn(us);
  check(views === acknowledged, `us has ${views} of ${acknowledged} acknowledged writes`);

  say(stepsTable(job));
  say(
    `\nMoved: writes were frozen for ${count(Math.round(outageMs))} ms, as the application saw it.`,
  );
  say(
    `All ${count(acknowledged)} acknowledged writes are in us. ${count(refused)} were told to retry.`,
  );
  say(`The copy in eu stays frozen, and will be purged on ${report.retainedUntil?.slice(0, 10)}.`);
}

async function viewsIn({ application }: Region): Promise<number> {
  const pages = application.db.collection<{ views: number }>('pageView');
  const counters = await pages.find({ tenantId: BUSY_TENANT }).toArray();
  return counters.reduce((sum, { views }) => sum + views, 0);
}
