import { ObjectId } from 'mongodb';
import { newDatabase } from '../engine/engine.js';
import { injectedFailure } from '../jobs/jobs.js';
import { addInstance } from '../moves/moves.js';
import { waitUntil } from '../support/wait.js';
import { button, buttons, card, dialog, fitsEveryScreen, page, plane } from './console.js';
import { shows, visit } from './console.js';

const SECRET = 'nobody-may-read-this';
const PLAIN = 100;
const PROFILE = {
  version: 2,
  tenants: { collection: 'orgs', name: 'name' },
  owner: ['orgId'],
  namespaces: ['log_{code}'],
  collections: {
    tasks: { owner: [{ path: 'projectId', to: 'projects' }] },
    comments: { owner: [{ path: 'taskId', to: 'tasks' }] },
    users: { owner: [{ listedBy: 'orgs', path: 'members' }] },
    countries: 'global',
    audit: 'excluded',
  },
};

/** The profile misses the webhooks, and one project has lost its owner. */
function appData(plain) {
  const data = { countries: [{ name: SECRET }], plans: [{ name: SECRET }] };
  const add = (name, fields) => {
    const document = { _id: new ObjectId(), text: SECRET, ...fields };
    (data[name] ??= []).push(document);
    return document._id;
  };
  for (const name of ['Acme', 'Globex']) {
    const orgId = add('orgs', { name, members: [add('users', {})] });
    const taskId = add('tasks', { projectId: add('projects', { orgId }) });
    add('comments', { taskId });
    add('webhooks', { account: orgId });
    for (const each of ['audit', 'invoices', `log_${orgId}`]) add(each, { orgId });
    for (let n = 0; n < plain; n++) add(`module_${n}`, { orgId });
  }
  add('projects', {});
  add('invoices', { orgId: new ObjectId() });
  return data;
}

export function inspectionTests() {
  let app, data;
  const map = () => card('How collections lead to a tenant');
  const group = (name) => map().getByRole('group', { name, exact: true });
  const chip = (name, within = map()) => within.getByRole('button', { name: RegExp(`^${name}`) });
  const inspect = async (label) => {
    await button(label).click();
    await button('Inspect', dialog()).click();
  };

  /** The commands that reach the instance's database meanwhile. */
  async function commandsDuring(act) {
    await app.db.command({ profile: 2 });
    await act();
    await app.db.command({ profile: 0 });
    const filter = { 'command.profile': { $exists: false } };
    const commands = await app.db.collection('system.profile').find(filter).toArray();
    await app.db.collection('system.profile').drop();
    return commands;
  }

  test('is made when an operator asks, once at a time', async () => {
    data = appData(PLAIN);
    app = await addInstance(plane, await newDatabase(data), {
      name: 'projects-eu',
      profile: PROFILE,
    });
    await visit(`/instances/${app.id}`, 'viewer');
    await shows('Not inspected yet');
    expect(await buttons()).toEqual([]);

    await visit(`/instances/${app.id}`, 'operator');
    const held = plane.traps.holdBefore('inspectInstance');
    await inspect('Inspect');
    const release = await held;
    await shows('A worker is inspecting');
    const run = async () =>
      (await plane.temporal.workflow.getHandle(`inspect-${app.id}`).describe()).runId;
    const first = await run();
    await plane.post(`/instances/${app.id}/inspection`);
    expect(await run()).toBe(first);
    release();
    await shows("The profile misses tenants' documents in 1 collection");
    await fitsEveryScreen('instance');
  });

  test('is drawn as a tree, with what is unaccounted for marked', async () => {
    const tree = group('Collections that lead to the tenant');
    const branch = (text) => tree.getByRole('listitem').filter({ hasText: text }).last();
    await chip('comments', branch('Points to projects in projectId')).waitFor();
    await chip('users', branch('Listed by orgs in members')).waitFor();
    await chip('log_\\{code\\} 2', branch('Named after the tenant')).waitFor();
    await chip('projects 3 · 1 with no owner', tree).waitFor();
    await chip('countries', group('Global by the profile')).waitFor();
    await chip('audit', group('Excluded by the profile')).waitFor();
    await chip('plans 1$', group('No rule leads to a tenant')).waitFor();

    expect(await chip('module_').count()).toBeLessThan(20);
    await chip('\\d+ more').click();
    expect(await chip('module_').count()).toBe(PLAIN);
    await fitsEveryScreen('instance-whole');

    await chip('webhooks 2 · unaccounted for').click();
    await shows('holds the tenant\'s key at "account"', dialog());
    await fitsEveryScreen('collection');
    await button('Close').click();
  });

  test('holds no value of a document, and is shown without a query', async () => {
    const stored = JSON.stringify(await plane.get(`/instances/${app.id}/inspection`));
    const values = Object.values(data).flat().flatMap(Object.values).map(String);
    expect(values.filter((value) => stored.includes(value))).toEqual([]);

    const opening = async () => {
      await visit(`/instances/${app.id}`, 'viewer');
      await chip('webhooks').waitFor();
    };
    expect(await commandsDuring(opening)).toEqual([]);
  });

  test('says that the profile has changed, and outlasts a failed attempt', async () => {
    const { id } = await addInstance(plane, await newDatabase(appData(0)), { profile: PROFILE });
    await plane.post(`/instances/${id}/inspection`);
    await waitUntil(async () => (await plane.get(`/instances/${id}/inspection`)).result);
    const collections = { ...PROFILE.collections, webhooks: { owner: ['account'] } };
    await plane.must('PATCH', `/instances/${id}`, { profile: { ...PROFILE, collections } });
    await visit(`/instances/${id}`, 'operator');
    await shows('The tenancy profile has changed');

    plane.traps.before('inspectInstance', injectedFailure);
    await inspect('Inspect again');
    await shows('Broken by the test', page.getByRole('alert'));
    await chip('webhooks 2 · unaccounted for').waitFor();

    await inspect('Inspect again');
    await chip('webhooks 2$', group('Collections that lead to the tenant')).waitFor();
    expect(await map().innerText()).not.toMatch(/unaccounted|has changed|failed/);
  });
}
