// Pastes the commands of docs/tutorial.md into a shell, as a reader would.
import { readFileSync } from 'node:fs';
import { symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { MongoClient } from 'mongodb';
import { afterTestFile, newDirectory } from '../support/cleanup.js';
import { SHARED, staffOf, TESTER } from './drivers/cast.js';
import { documentsOf } from './judge.js';
import { shows, stepsOf } from './page.js';
import { openShell } from './shell.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const [start, ...steps] = stepsOf(readFileSync(join(ROOT, 'docs/tutorial.md'), 'utf8'));
const { owner } = staffOf('acme');

let clone: string;
let shell, databases;
/** What each database held after each step. */
const states = [];

const after = (command: string) => states[steps.findIndex((s) => s.commands.includes(command))];
const textOf = (documents) => documents.map(({ text }) => text).join('\n');
const acmeId = () =>
  states[0].eu.find((one) => one.collection === 'tenants' && one.text.includes('acme')).id;

function expectAsPromised(step, { output, failures }) {
  // Where they differ, this prints both.
  if (!shows(step.output, output)) expect(output).toBe(step.output);
  // Only a sign-in may fail, and only where the page shows its HTTP status.
  expect(failures).toBe(step.output.match(/^[45]\d\d: /gm)?.length ?? 0);
}

async function connect(variable: string) {
  const { output } = await shell.paste(`echo "$${variable}"`);
  const client = new MongoClient(output.trim());
  afterTestFile(() => client.close());
  return { db: client.db() };
}

/**
 * Leaves out two things that may change: the sessions of those whom the page signs in, and the
 * order of their memberships, since a restore adds a shared user's at the end.
 */
async function stateOf(database) {
  return (await documentsOf(database)).map((one) => {
    const { sessions, ...user } = JSON.parse(one.text);
    if (![owner.email, SHARED.email].includes(user.email)) return one;
    user.tenants.sort((a, b) => a.id.localeCompare(b.id));
    return { ...one, text: JSON.stringify(user) };
  });
}

beforeAll(async () => {
  // A clone of its own, so that a tutorial which the developer has running is left alone.
  clone = await newDirectory();
  for (const name of ['package.json', 'scripts'])
    await symlink(join(ROOT, name), join(clone, name));
});

describe('the output is what the page shows', () => {
  test(start.commands.trim(), async () => {
    expectAsPromised(start, await openShell(clone).paste(start.commands, 'Ctrl-C stops'));
    shell = openShell(clone);
  });

  test.each(steps.map((step) => [step.commands.split('\n')[0].slice(0, 60), step]))(
    '%s',
    async (_, step) => {
      const result = await shell.paste(step.commands);
      databases ??= [await connect('EU_DB'), await connect('US_DB'), await connect('STAGING_DB')];
      const [eu, us, staging] = await Promise.all(databases.map(stateOf));
      states.push({ eu, us, staging });
      expectAsPromised(step, result);
    },
  );
});

describe('the data is what the page says', () => {
  const postsIn = (documents) => documents.filter(({ collection }) => collection === 'posts');
  const ofAcme = (documents) => documents.filter(({ text }) => text.includes(acmeId()));

  test('the clone has every post, and no real address, name, password or text', () => {
    const { eu, staging } = after('tenantflow clone');
    expect(postsIn(staging)).toHaveLength(postsIn(ofAcme(eu)).length);
    const hashes = ofAcme(eu).flatMap(({ text }) => JSON.parse(text).hash ?? []);
    expect(hashes).toHaveLength(3);
    // The tenant's word is in all of its text, and in its staff's names.
    const real = [...hashes, `"${SHARED.name}"`, 'acme'];
    expect(real.filter((value) => !textOf(eu).includes(value))).toEqual([]);
    expect(real.filter((value) => textOf(staging).includes(value))).toEqual([]);
    const addresses = new Set(textOf(staging).match(/[\w.-]+@[\w.-]+/g));
    expect([...addresses].filter((one) => !one.endsWith('@masked.invalid'))).toEqual([
      TESTER.email,
    ]);
  });

  test('the delete leaves nothing that names the tenant, and the restore is whole', () => {
    expect(ofAcme(after('tenantflow delete').eu)).toEqual([]);
    expect(after('tenantflow restore').eu).toEqual(states[0].eu);
  });

  test('the move brings the posts as they were', () => {
    expect(postsIn(states.at(-1).us)).toEqual(postsIn(ofAcme(states[0].eu)));
  });

  test('the neighbours never change, and never leave their database', () => {
    const neighbours = /globex|initech/;
    const theirs = ({ eu }) => eu.filter(({ text }) => neighbours.test(text));
    expect(theirs(states[0]).length).toBeGreaterThan(20);
    for (const state of states) {
      expect(theirs(state)).toEqual(theirs(states[0]));
      expect(textOf([...state.us, ...state.staging])).not.toMatch(neighbours);
    }
  });
});

test('a changed word or count, or a line too many or too few, is a difference', () => {
  const promised = '[10:00:00] Copied 3 posts in 0.5 s\n…\nDone: …\n';
  const real = '[11:22:33] Copied 3 posts in 12.0 s\nMore\nDone: all\n';
  expect(shows(promised, real)).toBe(true);
  const others = [real.replace('3 p', '4 p'), real.replace('Done', 'Failed'), `${real}More\n`, ''];
  expect(others.filter((other) => shows(promised, other))).toEqual([]);
});
