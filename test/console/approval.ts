import { newDatabase } from '../engine/engine.js';
import { relayTo } from '../jobs/jobs.js';
import { newNotesApp, PROFILE } from '../jobs/notes-app.js';
import { addInstance, REPLACE, requestMove } from '../moves/moves.js';
import { newDirectory } from '../support/cleanup.js';
import { API_WORDS, button, card, detailsInTemporal, dialog, dryRun } from './console.js';
import { expectAbove, fitsEveryScreen, hasStatus, page, plane } from './console.js';
import { shownJob, shows, start, visit } from './console.js';

const [ACME, GLOBEX] = ['org-a7c2m9e4x1', 'org-g5l8b3x6y2'];

export function approvalTests() {
  let eu, us;
  const proposal = () => card('What is to be approved');

  async function expectProposal(from, to, ...facts) {
    await shows(from, proposal().getByRole('group', { name: 'From', exact: true }));
    await shows(to, proposal().getByRole('group', { name: 'To', exact: true }));
    for (const fact of facts) await expectAbove(proposal().getByText(fact), button('Approve'));
  }

  test('a move shows both regions, how much moves and what stays, above the buttons', async () => {
    const profile = { ...PROFILE, collections: { country: 'global' } };
    const app = await newNotesApp([ACME, GLOBEX]);
    await app.db.collection('draft').insertOne({ orgId: ACME });
    const cache = { kind: 'lmdb', path: await newDirectory(), staysOnMove: true };
    const services = { cache };
    eu = await addInstance(plane, app, {
      name: 'notes-eu',
      region: 'frankfurt',
      profile,
      services,
    });
    const empty = await newDatabase({}, { server: 1 });
    us = await addInstance(plane, empty, { name: 'notes-us', region: 'virginia', profile });
    const { id } = await requestMove(plane, {
      tenantId: eu.tenants[ACME].id,
      targetInstanceId: us.id,
      acceptUnaccounted: true,
      excludeCollections: ['draft'],
      retainDays: 7,
      reason: 'The customer asked for it',
    });

    await visit(`/jobs/${id}`, 'approver');
    await expectProposal(
      'frankfurt',
      'virginia',
      /^3 documents \(\d+ B\) in 2 collections/,
      'purged after 7 days',
      '1 document in "mention": unaccounted for',
      'All of "draft": excluded by the request',
      'All of "country": global',
      'All in service cache',
      'The customer asked for it',
    );
    expect(await detailsInTemporal()).toContain('the update `approve`');
    await fitsEveryScreen('approval');
    await button('Approve').click();
    await shows('from frankfurt to virginia', dialog());
  });

  test('a write that slips past the freeze is said to have failed the verification', async () => {
    const relay = await relayTo(plane, eu);
    plane.traps.before('drainSource', async () => {
      // With no change to follow, the drain's first read is of its sample, after the change stream.
      void relay.hold('find', 'note').then(async (release) => {
        await eu.db.collection('note').insertOne({ orgId: ACME });
        release();
      });
    });
    await button('Approve', dialog()).click();
    await hasStatus('Verification failed');
    const job = await shownJob();
    expect(job).toMatchObject({ status: 'succeeded', verification: { passed: false } });
    const notice = page.getByRole('alert');
    await shows('has switched to the target, but its verification failed', notice);
    await shows('carry over by hand', notice);

    await shows(/Step “Approval” started/, page.getByRole('log'));
    await shows(/Waiting until \d+ \w+ \d{4}, /, page.getByRole('log'));
    expect((await page.locator('main').innerText()).replaceAll('orgId', '')).not.toMatch(API_WORDS);
    await fitsEveryScreen('moved');
  });

  test('a move back shows the way back, and warns of the write that it would overwrite', async () => {
    const { id } = await shownJob();
    await visit(`/jobs/${id}`, 'operator');
    await button('Move back').click();
    await dryRun();
    await start('Request move back', 'Awaiting approval');
    const back = await shownJob();
    expect(back).toMatchObject({ targetInstanceId: eu.id, request: { backFromJobId: id } });

    await visit(`/jobs/${back.id}`, 'approver');
    await expectProposal('virginia', 'frankfurt', 'purged after 30 days', 'Carry it over first');
    await button('Reject').click();
    await dialog().getByLabel('Reason').fill('Step sign_off needs acceptUnaccounted');
    await button('Reject', dialog()).click();
    await hasStatus('Failed');
    await shows('Step sign_off needs acceptUnaccounted', page.getByRole('log'));
  });

  test('a replacement shows that it takes every tenant, and leaves the old database', async () => {
    const next = await addInstance(plane, await newDatabase(), { region: 'oregon' });
    const request = { sourceInstanceId: us.id, targetInstanceId: next.id };
    const { id } = await requestMove(plane, request, REPLACE);
    await visit(`/jobs/${id}`, 'approver');
    await expectProposal('virginia', 'oregon', 'with every tenant', /^3 documents/, 'is retired');
    await plane.post(`/jobs/${id}/cancel`);
    await hasStatus('Cancelled');
  });
}
