import { createPrivateKey, sign } from 'node:crypto';
import { readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { openBundle, packBundle } from '../../src/policy/bundle.js';
import { BundleProblem, PolicyConsumer } from '../../src/policy/index.js';
import { openSigner, sideBySide } from '../../src/policy/signer.js';
import { afterTestFile, newDirectory } from '../support/cleanup.js';
import { waitUntil } from '../support/wait.js';
import { newBundleServer, repacked, without, withText } from './bundles.js';
import { courses, editing, GUEST, guestsEdit, newKeyFile, VIEW, EDIT } from './policies.js';

const keyFile = await newKeyFile();
const [ours, theirs] = await Promise.all([keyFile, await newKeyFile()].map(openSigner));
const bundleOf = (version, policy, { name = 'courses', signer = ours } = {}) =>
  packBundle({ name, version, policy }, signer);
/** Version 2 lets guests edit. Every bundle that must be refused does not. */
const [v1, v2, v3] = await Promise.all([
  bundleOf(1, courses()),
  bundleOf(2, courses(guestsEdit)),
  bundleOf(3, courses()),
]);
const HELD = { allow: true, version: 2 };
const NOTHING = { allow: false, version: 0 };

async function newScene() {
  const [server, stateDir] = [await newBundleServer(), join(await newDirectory(), 'state')];
  const told = [];
  const start = async (reply, options = {}) => {
    server.reply = reply;
    const consumer = new PolicyConsumer({
      ...{ url: server.url, token: 'tf_x', name: 'courses', keys: [ours.publicKey], stateDir },
      onProblem: (problem) => told.push(problem),
      ...options,
    });
    afterTestFile(() => consumer.stop());
    await consumer.start();
    return consumer;
  };
  return { server, stateDir, told, start };
}

const answerOf = (consumer) => consumer.decide(editing(GUEST));
const hangUp = (response) => response.destroy();
const flood = (response) => {
  const write = () => response.write(Buffer.alloc(1 << 16), (error) => error || write());
  write();
};
const trickle = (response) => {
  const timer = setInterval(() => response.write('x'), 10);
  response.on('close', () => clearInterval(timer));
};

test('it denies until it has a bundle, then follows each version and reports it', async () => {
  const { server, start } = await newScene();
  const consumer = await start(hangUp, { pollMs: 5 });
  expect(answerOf(consumer)).toEqual(NOTHING);
  server.reply = v2;
  await waitUntil(() => server.reports.at(-1).bundles.courses.active_revision === '2');
  expect([answerOf(consumer), consumer.problem]).toEqual([HELD, undefined]);
  const atLeast = (minVersion) => consumer.decide({ ...editing(GUEST), minVersion }).allow;
  expect([2, 3, '1', NaN].map(atLeast)).toEqual([true, false, false, false]);

  server.reply = v3;
  await waitUntil(() => answerOf(consumer).version === 3);
  expect(server.tags).toContain('"2"');
  await consumer.stop();
  expect(answerOf(consumer)).toEqual({ allow: false, version: 3 });
});

test.each(
  [
    ['an older version', 'older_version', () => v1],
    ['the same version with other bytes', 'version_changed', () => bundleOf(2, courses())],
    ['altered data', 'bundle_altered', () => repacked(v3, withText('data.json', VIEW, EDIT))],
    ['a raised version', 'bundle_altered', () => repacked(v1, withText('data.json', ':1}', ':9}'))],
    ['altered Rego', 'bundle_altered', () => repacked(v3, withText('interpreter.rego', 'not', ''))],
    ['a further file', 'bundle_altered', () => repacked(v3, (all) => [...all, ['x.rego', 'x']])],
    ['a file twice', 'bundle_damaged', () => repacked(v3, (all) => [...all, all[2]])],
    ['no signature', 'bad_signature', () => repacked(v3, without('.signatures.json'))],
    [
      "another key's signature under our key's id",
      'bad_signature',
      () => bundleOf(3, courses(), { signer: { ...theirs, publicKey: ours.publicKey } }),
    ],
    ['another name', 'wrong_name', () => bundleOf(3, courses(), { name: 'billing' })],
    ['an unknown key', 'unknown_key', () => bundleOf(3, courses(), { signer: theirs })],
    [
      'an unknown language version',
      'unknown_language',
      () => bundleOf(3, { ...courses(), dsl: 2 }),
    ],
    [
      'an unknown operator',
      'unknown_language',
      () =>
        bundleOf(
          3,
          courses((policy) => (policy.rules[0].when[0].op = 'like')),
        ),
    ],
    ['half a bundle', 'bundle_damaged', () => v3.subarray(0, v3.length >> 1)],
    ['a huge reply', 'bundle_too_large', () => Buffer.alloc(3 << 20)],
    ['a reply that unpacks to a huge one', 'bundle_damaged', () => gzipSync(Buffer.alloc(8 << 20))],
    ['an endless reply', 'bundle_too_large', () => flood],
    ['an endless, slow reply', 'fetch_failed', () => trickle, 150],
    ['silence', 'fetch_failed', () => () => {}, 150],
    ['an empty reply', 'bundle_damaged', () => Buffer.alloc(0)],
    ['an error', 'fetch_failed', () => (response) => response.writeHead(500).end()],
    ['a closed connection', 'fetch_failed', () => hangUp],
  ].map(([what, code, make, timeoutMs]) => ({ what, code, make, timeoutMs })),
)(
  'it keeps what it has, also after a restart, when it is served $what',
  async ({ code, make, timeoutMs }) => {
    const { server, told, start } = await newScene();
    const reply = await make();
    await (await start(v2)).stop();
    const running = await start(v2, { pollMs: 5, timeoutMs });
    server.reply = reply;
    await waitUntil(() => running.problem?.code === code);
    await running.stop();
    expect(answerOf(running)).toEqual(HELD);

    const restarted = await start(reply, { timeoutMs });
    expect([answerOf(restarted), told.at(-1).code]).toEqual([HELD, code]);
    const { bundles } = await waitUntil(() =>
      server.reports.findLast((one) => one?.bundles.courses.code),
    );
    expect(bundles.courses).toMatchObject({ active_revision: '2', code });
  },
);

test('several keys allow rotation', async () => {
  const { start } = await newScene();
  const keys = [ours.publicKey, theirs.publicKey];
  await start(v2);
  const next = await bundleOf(3, courses(), { signer: theirs });
  expect(answerOf(await start(next, { keys })).version).toBe(3);
  expect(answerOf(await start(hangUp, { keys: [theirs.publicKey] })).version).toBe(3);
});

describe('a damaged state folder', () => {
  test.each([
    ['cut short', (file) => writeFile(file, v2.subarray(0, 100))],
    ['swapped for an older one', (file) => writeFile(file, v1)],
    ['removed', (file) => rm(file)],
  ])('with its bundle %s denies and says why, until that version is back', async (_, damage) => {
    const { stateDir, told, start } = await newScene();
    await start(v2);
    await damage(join(stateDir, 'courses.tar.gz'));
    for (const reply of [hangUp, v1]) {
      expect(answerOf(await start(reply))).toEqual(NOTHING);
      expect(told.pop()).toMatchObject({
        code: 'state_damaged',
        message: expect.stringMatching(/courses\.tar\.gz is of no use.*until version 2/),
      });
    }
    const healed = await start(v2);
    expect([answerOf(healed), healed.problem]).toEqual([HELD, undefined]);
    expect(answerOf(await start(hangUp))).toEqual(HELD);
  });

  test.each(['', 'null', '{"version":"2"}'])(
    'with %j for its highest version takes nothing until it is emptied',
    async (text) => {
      const { server, stateDir, told, start } = await newScene();
      await start(v2);
      await writeFile(join(stateDir, 'courses.json'), text);
      const consumer = await start(v1, { pollMs: 5 });
      await waitUntil(() => server.reports.length > 3);
      expect(answerOf(consumer)).toEqual(NOTHING);
      expect(told.map(({ message }) => message)).toEqual([
        expect.stringContaining(`Empty ${stateDir}`),
      ]);
      expect(server.reports.at(-1).bundles.courses.code).toBe('state_damaged');
      server.reply = v2;
      await rm(stateDir, { recursive: true });
      await waitUntil(() => answerOf(consumer).allow);
      await consumer.stop();
    },
  );

  test('is not what a crash between its two writes leaves', async () => {
    const { stateDir, start } = await newScene();
    await start(v1);
    await writeFile(join(stateDir, 'courses.tar.gz'), v2);
    expect(answerOf(await start(v1))).toEqual(HELD);
  });
});

test('a bundle that cannot be stored is used, and stored as soon as it can be', async () => {
  const { server, stateDir, start } = await newScene();
  const consumer = await start(hangUp, { pollMs: 5 });
  await writeFile(stateDir, 'a file in the way');
  server.reply = v2;
  await waitUntil(() => consumer.problem.code === 'state_not_saved');
  expect(answerOf(consumer)).toEqual(HELD);
  server.reply = (response) => response.writeHead(304).end();
  await rm(stateDir);
  await waitUntil(() => !consumer.problem);
  await consumer.stop();
  expect(answerOf(await start(hangUp))).toEqual(HELD);
});

test('a bundle that could not be stored is stored although the server has gone', async () => {
  const { server, stateDir, start } = await newScene();
  const consumer = await start(hangUp, { pollMs: 5 });
  await writeFile(stateDir, 'a file in the way');
  server.reply = v2;
  await waitUntil(() => consumer.problem.code === 'state_not_saved');
  server.reply = hangUp;
  await waitUntil(() => consumer.problem.code === 'fetch_failed');
  await rm(stateDir);
  const reports = server.reports.length;
  await waitUntil(() => server.reports.length > reports + 1);
  await consumer.stop();
  expect(answerOf(await start(hangUp))).toEqual(HELD);
});

test('stop() ends a fetch that hangs', async () => {
  const { server, start } = await newScene();
  const consumer = await start(v2, { pollMs: 5, timeoutMs: 3_600_000 });
  await new Promise((resolve) => (server.reply = resolve));
  await consumer.stop();
  expect(consumer.problem).toBeUndefined();
});

test.each([
  { url: 'localhost:3000' },
  { token: undefined },
  { name: '../x' },
  { keys: [] },
  { keys: ours.publicKey },
  { keys: ['key.pem'] },
  { pollMs: 0 },
])('the option %j is refused by name', async (option) => {
  await expect((await newScene()).start(v1, option)).rejects.toThrow(`"${Object.keys(option)}"`);
});

test('a bundle with any byte changed is refused, or is still the same bundle', async () => {
  const expected = { name: 'courses', keys: [ours.publicKey] };
  const whole = await openBundle(v2, expected);
  const tar = gunzipSync(v2);
  const flip = fc.integer({ min: 1, max: 255 });
  const property = fc.asyncProperty(fc.nat(tar.length - 1), flip, async (at, bits) => {
    const changed = Buffer.from(tar);
    changed[at] ^= bits;
    const opened = await openBundle(gzipSync(changed), expected).catch((error) => error);
    if (!(opened instanceof BundleProblem)) expect(opened).toEqual(whole);
  });
  await fc.assert(property, { seed: 17, numRuns: 300 });
});

test("KMS's DER becomes r and s, whatever their lengths", async () => {
  const integer = (bytes: Buffer) => {
    const digits = bytes.subarray(bytes.findIndex(Boolean));
    const body = digits[0] & 0x80 ? [0, ...digits] : digits;
    return [2, body.length, ...body];
  };
  const scalar = fc
    .bigInt(1n, 2n ** 256n - 1n)
    .map((n) => Buffer.from(n.toString(16).padStart(64, '0'), 'hex'));
  const property = fc.property(scalar, scalar, (r, s) => {
    const body = [...integer(r), ...integer(s)];
    return sideBySide(Buffer.from([0x30, body.length, ...body])).equals(Buffer.concat([r, s]));
  });
  fc.assert(property, { seed: 17, numRuns: 500 });

  const key = createPrivateKey(await readFile(keyFile));
  const signer = {
    ...ours,
    async sign(message) {
      expect(message.length).toBeLessThan(4096);
      return sideBySide(sign('sha256', message, key));
    },
  };
  const name = 'n'.repeat(64);
  await openBundle(await bundleOf(1, courses(), { name, signer }), {
    name,
    keys: [ours.publicKey],
  });
});
